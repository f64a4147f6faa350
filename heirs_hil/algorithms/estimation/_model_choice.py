"""Which model of the paths a capture needs. Each is tried only if the simpler ones leave room for doubt."""

from collections.abc import Iterator

import numpy as np

from heirs_hil.algorithms._linear_algebra import energy
from heirs_hil.algorithms.estimation._flaw_learning import flaws_show
from heirs_hil.algorithms.estimation._observations import Observations
from heirs_hil.algorithms.estimation._path_model import PathModel
from heirs_hil.algorithms.estimation._path_pursuit import Hardware, Pursuit
from heirs_hil.algorithms.estimation._path_search import PathSearch
from heirs_hil.algorithms.estimation._wave_shapes import near_shapes
from heirs_hil.common import Array
from heirs_hil.model import Layout

_STRAIGHT = 0.75
"""Arrays with a `straightness` below this are first taken to have unknown phases."""
_CROOKED = 0.1
"""A variance of the antennas' phases, in square radians, that is too large to have been learnt from 0."""
_GENTLE = 0.1
"""The variance of a curvature that the elements' own factors can stand in for."""
_EXACT = 1e-7
"""Where plane waves leave less than this share of the readings, no richer model is tried."""
_FEW_PATHS = 3.5
"""On a link, on average."""
_RIVAL = 3.0
"""A plain model is given more paths only if its misfit is within this factor of the best."""
_NEARLY = 1.3
"""Below this misfit, a few more paths are tried before another model is."""


class ModelChoice:
    """`ties` says how the static term may be taken: tied to the paths (True), free (False), or either."""

    def __init__(
        self, data: Observations, layout: Layout, ties: list[bool], most_paths: int, fast: bool
    ) -> None:
        self._data, self._layout, self._ties, self._options = data, layout, ties, (most_paths, fast)
        users, slots, elements, receivers, ue_antennas = data.sizes
        self._arrays = receivers * ue_antennas > data.tone_count
        self._sees_elements = users * slots * receivers >= elements
        self._tried: dict[tuple[bool, bool, Hardware, Pursuit | None], Pursuit] = {}

    def best(self, richer: bool = True) -> Pursuit:
        """The pursuit with the most evidence, of the plain ones alone unless `richer`."""
        if richer and self._uncalibrated_fits():
            return self._leader
        for pursuit in self._plane_waves():
            if self._convinces(pursuit) and pursuit.overdetermined and not self._shows_flaws(pursuit):
                self._leader.extend()
                return self._leader
        plain = [pursuit for pursuit in self._tried.values() if pursuit.hardware == "flawless"]
        exact = plain and energy(self._leader.residual) < _EXACT * energy(self._data.switched)
        for pursuit in self._richer_models() if richer and not exact else ():
            if pursuit.model.curved and pursuit is self._leader and pursuit.misfit < _NEARLY:
                pursuit.extend()
            self._complete(pursuit, plain)
            if self._leader.fits_to_noise:
                break
        leader = self._leader
        if leader in plain or not (leader.fits_to_noise or leader.model.curved):
            for pursuit in [rival for rival in plain if rival.misfit <= _RIVAL * leader.misfit]:
                if self._leader in plain and self._leader.leaves_noise and pursuit.misfit > _NEARLY:
                    continue  # It would need many more paths to do as well.
                pursuit.extend()
                if self._data.is_lone_link:
                    pursuit.retry()
        self._leader.extend()
        return self._leader

    def resumed(self, earlier: Pursuit) -> Pursuit:
        """Go on from a pursuit of fewer slots of the capture, or start afresh if it is in doubt."""
        confirmed = earlier.is_confirmed_by(self._data)
        if not (earlier.overdetermined or confirmed):
            return self.best()
        pursuit = self._attempt(earlier.model.tied, earlier.model.curved, earlier.hardware, earlier)
        pursuit.extend()
        # Plane waves that predict new slots badly include false paths, and a fresh search for them is quick.
        plain = earlier.hardware == "flawless" and not earlier.model.curved and self._data.tones is None
        trusted = pursuit.fits_to_noise if pursuit.may_be_stuck else confirmed or not plain
        return pursuit if trusted else self.best(richer=not earlier.overdetermined)

    def _uncalibrated_fits(self) -> bool:
        """If the base station's antennas seem to have unknown phases, try that first. True if it fits."""
        data = self._data
        if not self._sees_elements or data.tones is not None or _is_straight(data.bs_spectrum[1][:, 0]):
            return False
        if data.bs_rank() > _FEW_PATHS:  # The strongest direction is then a mixture of several paths.
            return False
        pursuit = self._attempt(self._ties[-1], False, "any antenna phases")
        pursuit.extend()
        assert pursuit.paths.flaws
        if not pursuit.fits_to_noise or _is_straight(pursuit.paths.flaws.factors[2].ravel()):
            return False
        self._complete(pursuit, [])
        return True

    def _complete(self, pursuit: Pursuit, plain: list[Pursuit]) -> None:
        """If a richer model beats the last plain one, add what it was found without: flaws, and the tie."""
        if plain and pursuit.penalised_cost() > plain[-1].penalised_cost():
            return
        if pursuit.hardware == "flawless" and self._shows_flaws(pursuit):
            pursuit = self._attempt(pursuit.model.tied, pursuit.model.curved, "spread", pursuit)
        if len(self._ties) > 1 and pursuit.fits_to_noise:
            self._attempt(True, pursuit.model.curved, pursuit.hardware, pursuit)

    @property
    def _leader(self) -> Pursuit:
        return min(self._tried.values(), key=Pursuit.penalised_cost)

    @property
    def _may_curve(self) -> bool:
        return bool(near_shapes(self._layout).variances.max(initial=0) > _GENTLE)

    def _new(self, tied: bool, curved: bool, hardware: Hardware) -> Pursuit:
        return Pursuit(PathModel(self._data, self._layout, tied, curved), hardware, *self._options)

    def _attempt(self, tied: bool, curved: bool, hardware: Hardware, start: Pursuit | None = None) -> Pursuit:
        """Pursue a model, unless that was done before from the same start."""
        model = (tied, curved, hardware, start)
        if model not in self._tried:
            self._tried[model] = self._new(tied, curved, hardware)
            self._tried[model].run(start)
        return self._tried[model]

    def _convinces(self, pursuit: Pursuit) -> bool:
        """It fits with so few paths that none can be making up for a wrong model.

        More are allowed if the base station sees as many directions, which flaws of elements cannot cause.
        """
        counts, rank = pursuit.paths.counts, self._data.bs_rank()
        if sum(counts) <= _FEW_PATHS * len(counts):
            return pursuit.fits_to_noise
        return pursuit.leaves_noise and rank > _FEW_PATHS and not self._may_curve

    def _shows_flaws(self, pursuit: Pursuit) -> bool:
        return self._sees_elements and flaws_show(pursuit.model, pursuit.paths, pursuit.residual)

    def _plane_waves(self) -> Iterator[Pursuit]:
        """On flawless hardware. A lone link over a band has readings enough to begin with curved waves."""
        for tied in self._ties if self._data.tones is None or not self._data.is_lone_link else ():
            pursuit = self._attempt(tied, False, "flawless")
            if not self._data.is_lone_link and pursuit is self._leader:
                pursuit.retry()
            yield pursuit

    def _richer_models(self) -> Iterator[Pursuit]:
        """Their static term is free if it may be, since flaws are learnt much faster so."""
        tied = self._ties[-1]
        if self._may_curve or not self._arrays or not self._sees_elements:
            # The elements' factors could stand in for a curvature, or with one antenna for the paths.
            yield self._attempt(tied, True, "flawless")
            if not self._arrays:
                return
        straight = PathSearch(PathModel(self._data, self._layout, tied)).straightness() > _STRAIGHT
        yield (first := self._attempt(tied, False, "spread" if straight else "any antenna phases"))
        if not straight:
            yield self._attempt(tied, False, "spread")
        elif first.paths.flaws and first.paths.flaws.variances[1:3, 1].max() > _CROOKED:
            yield self._attempt(tied, False, "any antenna phases")
        if self._sees_elements and self._may_curve:
            yield self._attempt(tied, True, self._leader.hardware)


def _is_straight(at_antennas: Array) -> bool:
    """Whether the phases along a linear array match one direction."""
    spectrum = np.fft.fft(np.exp(1j * np.angle(at_antennas)), 4 * len(at_antennas))
    return bool(np.abs(spectrum).max() > _STRAIGHT * len(at_antennas))
