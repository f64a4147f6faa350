"""Find the channel from a long sounding, and choose the model that will follow it."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from heirs_hil.algorithms._compiled import use_compiled
from heirs_hil.algorithms._linear_algebra import energy, squared
from heirs_hil.algorithms.estimation import GridlessPaths, PathModel, PathSet, Pursuit, Sounding
from heirs_hil.algorithms.tracking._channel_filter import ChannelFilter
from heirs_hil.algorithms.tracking._channel_tracker import ChannelTracker, TrackingUnits
from heirs_hil.algorithms.tracking._motion_state import DOPPLER
from heirs_hil.algorithms.tracking._recursive_fit import RecursiveFit
from heirs_hil.algorithms.tracking._timed_slots import TimedSlots
from heirs_hil.algorithms.tracking._user_paths import UserPaths
from heirs_hil.common import Array, InputError
from heirs_hil.model import Capture

Sound: TypeAlias = Callable[[int, int], tuple[Capture, Array]]
"""Sounds two rounds with these numbers of slots for each user. Gives one capture, and its (K, T) times."""

_FIRST_SLOTS, _FRESH_SLOTS, _MOST_PATH_SLOTS = 52, 12, 1024
_MOST_WEIGHTS = 2100
"""The most weights of one user in recursive least squares. The covariance has the square of this size."""
_GOOD_SHARE, _USABLE_SHARE = 0.02, 0.1
"""Error shares on fresh slots. Below the first, no more slots are sent. Up to the second, paths may serve."""
_MODEL_ERROR = 1e-3
"""The share of the switched power that any model is taken to leave unexplained."""
_FEW_PATHS = 4
_SLIGHT_MOTION = 0.2
"""Motion during the sounding is ignored if it changes the readings by less than this share of the noise."""
_WIDEST_DOPPLER, _LEAST_DOPPLER = 2 * np.pi * 200, 2 * np.pi * 25
"""Bounds in rad/s on the rms Doppler shift that is expected. Between them the acquisition decides."""
_RETRY_PATHS = 4
"""After paths have failed, they are tried again only once in this many acquisitions."""


class Acquirer:
    """Sounds until a model predicts slots that it was not fitted to.

    Those fresh slots are sent in a second round over the users, so they also show the Doppler shifts.
    Paths are tried first, on soundings of growing length. Recursive least squares is used if there is no
    layout, or if the paths still leave much more error than it does.
    """

    def __init__(self, sizes: Sounding) -> None:
        antennas, weights = sizes.ue_antennas, (sizes.elements + 1) * sizes.ue_antennas
        self._has_layout, self._can_fit = sizes.layout is not None, weights <= _MOST_WEIGHTS
        if not self._has_layout and not self._can_fit:
            raise InputError(
                f"without a layout the tracker must follow {weights} values for each user, and its limit is "
                f"{_MOST_WEIGHTS}: give the controller the surface's layout"
            )
        self._weights, first = weights, max(_FIRST_SLOTS, 8 * antennas, sizes.elements // 8)
        last = max(first, weights + weights // 4 if self._can_fit else _MOST_PATH_SLOTS)
        self._lengths = [*(slots for slots in (first, 3 * first) if 1.5 * slots < last), last]
        self._fits_in_a_row = 0

    def acquire(self, sound: Sound, *, longer: bool) -> ChannelTracker:
        """Start with the length of sounding that was enough last time, or with the next if `longer`."""
        lengths, try_paths = self._lengths, self._has_layout and not self._fits_in_a_row % _RETRY_PATHS
        del lengths[: min(longer, len(lengths) - 1) if try_paths else -1]
        while True:
            trial = _Trial(*sound(lengths[0], max(_FRESH_SLOTS, lengths[0] // 8)), lengths[0])
            best = trial.by_paths() if try_paths else None
            if len(lengths) == 1 or (best and _settles_it(best) and not trial.is_too_noisy):
                break
            del lengths[0]
        if best is None or (self._can_fit and self._is_crowded(best)):
            best = trial.by_least_squares()
        elif self._can_fit and _error(best) > _GOOD_SHARE:
            fitted = trial.by_least_squares()
            best = fitted if _error(best) > min(_USABLE_SHARE, 4 * _error(fitted)) else best
        self._fits_in_a_row = 0 if best.method == "paths" else self._fits_in_a_row + 1
        return best

    def _is_crowded(self, tracker: ChannelTracker) -> bool:
        """The paths have as many unknowns as the channel has entries, so they would fit any channel."""
        paths = tracker.filter.paths
        if paths is None or paths.for_each_link <= _FEW_PATHS:
            return False
        count = max(paths.gains.shape[1], paths.for_each_link)  # G's paths can stand in for a user's.
        return bool(count * (1 + len(paths.reaches) / 2) >= self._weights)


def _settles_it(tracker: ChannelTracker) -> bool:
    """A few paths predict the fresh slots. Many might do so while G is still wrong, and G is not followed."""
    paths = tracker.filter.paths
    return paths is not None and paths.for_each_link <= _FEW_PATHS and _error(tracker) < _GOOD_SHARE


def _error(tracker: ChannelTracker) -> float:
    return float(tracker.acquired_shares.mean())


def _new_filter(
    paths: UserPaths | None, fit: RecursiveFit | None, noise: Array, times_s: Array, doppler: float
) -> ChannelFilter:
    if paths and len(paths.reaches) == 3 and not fit and use_compiled("auto"):
        from heirs_hil.algorithms.tracking._compiled_filter import CompiledFilter

        return CompiledFilter(paths, noise, times_s, doppler)
    return ChannelFilter(paths, fit, noise, times_s, doppler)


class _Trial:
    """One sounding, whose first `slots` are fitted and whose others judge the fit."""

    def __init__(self, capture: Capture, times_s: Array, slots: int) -> None:
        arrays = {name: getattr(capture, name) for name in ("states", "pilots", "received")}
        if not capture.received[:, :slots].any():
            raise InputError("every reading is zero: check that RF is on and that the cables are connected")
        self._units = TrackingUnits(replace(capture, **{name: a[:, :slots] for name, a in arrays.items()}))
        data = self._units.data
        self._all, self._fitted, self._fresh = (
            self._units.slots(*(array[:, part] for array in (*arrays.values(), times_s)))
            for part in (slice(None), slice(slots), slice(slots, None))
        )
        self._switched = squared(data.switched).mean(axis=(1, 2))
        # With a lower noise power, the search would add paths that only fit the motion.
        self._data = replace(data, noise=max(data.noise, _MODEL_ERROR / 2 * float(np.median(self._switched))))

    @property
    def is_too_noisy(self) -> bool:
        """Noise alone would leave more than a good share of error in the values of a few paths."""
        data = self._data
        unknowns = 2 * _FEW_PATHS * (data.sizes[0] + 1)
        return data.noise * unknowns / data.received.size > _GOOD_SHARE * data.switched_power

    def by_paths(self) -> ChannelTracker:
        """The search knows no motion, so it may be repeated with the motion of its first paths removed."""
        search, data = GridlessPaths(), self._data
        # One link over a band has no plain model: its search starts with curved waves.
        lone_band = data.tones is not None and data.is_lone_link
        plain = self._with_paths(search.model_choice(data).best(richer=lone_band))
        motion = plain.filter.motion(self._fitted)
        slight = energy(motion) < _SLIGHT_MOTION * plain.filter.noise.sum() * motion[0].size
        if slight and _settles_it(plain):
            return plain
        richer = self._with_paths(search.model_choice(replace(data, received=data.received - motion)).best())
        return richer if _error(richer) <= max(_GOOD_SHARE, _error(plain)) else plain

    def by_least_squares(self) -> ChannelTracker:
        _, _, elements, receivers, antennas = self._data.sizes
        powers = np.column_stack(
            [squared(self._fitted.received).mean(axis=(1, 2)), self._switched / np.var(self._data.gamma)]
        ) / [1, elements]
        return self._tracker(None, lambda: RecursiveFit(powers + 1e-30, elements, receivers, antennas))

    def _with_paths(self, pursuit: Pursuit) -> ChannelTracker:
        model, paths = pursuit.model, pursuit.paths
        if model.tied:
            return self._tracker(UserPaths(model, paths), lambda: None)
        data, static = self._data, self._static(model, paths)
        if data.ste is not None and len(data.ste):  # The STEs' share moves with the paths, if it fits them.
            whole = PathModel(data, model.layout, True, model.curved)
            extended = replace(paths, flaws=paths.flaws and paths.flaws.for_sites(len(whole.sites)))
            if energy(rest := self._static(whole, extended)) < energy(static):
                model, paths, static = whole, extended, rest
        powers = (squared(static).mean(axis=(1, 2)) + 0.01 * self._switched + 1e-30)[:, None]
        return self._tracker(UserPaths(model, paths), lambda: RecursiveFit(powers, *data.sizes[2:]))

    def _static(self, model: PathModel, paths: PathSet) -> Array:
        return self._data.static_for(model.readings_of(model.terms(paths)))

    def _tracker(self, paths: UserPaths | None, new_fit: Callable[[], RecursiveFit | None]) -> ChannelTracker:
        """A weak path's Doppler shift is uncertain, so the others set the range in which it is expected."""
        noise, times_s = self._data.noise + _MODEL_ERROR * self._switched, self._fitted.times_s.mean(axis=1)

        def started(doppler: float, slots: TimedSlots) -> ChannelFilter:
            channel_filter = _new_filter(paths, new_fit(), noise, times_s, doppler)
            channel_filter.absorb(slots)
            return channel_filter

        state = started(_WIDEST_DOPPLER, self._all).state
        weights = 1 / (state.variances()[..., DOPPLER] + _LEAST_DOPPLER**2)
        found = np.average(state.values[..., DOPPLER] ** 2, weights=weights) + 1 / weights.max()
        channel_filter = started(float(np.sqrt(found)), self._fitted)
        tracker = ChannelTracker(self._units, channel_filter, self._fresh)
        channel_filter.noise = noise + np.minimum(tracker.acquired_shares, _USABLE_SHARE) * self._switched
        return tracker
