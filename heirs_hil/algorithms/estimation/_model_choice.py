"""Which model of the paths a capture needs. Each is tried only if the simpler ones leave room for doubt."""

from collections.abc import Iterator

from heirs_hil.algorithms._linear_algebra import energy
from heirs_hil.algorithms.estimation._flaw_learning import flaws_show
from heirs_hil.algorithms.estimation._observations import Observations
from heirs_hil.algorithms.estimation._path_model import PathModel
from heirs_hil.algorithms.estimation._path_pursuit import Hardware, Pursuit
from heirs_hil.algorithms.estimation._path_search import PathSearch
from heirs_hil.algorithms.estimation._wave_shapes import near_shapes
from heirs_hil.model import Layout

_STRAIGHT = 0.75
"""Arrays with a `straightness` below this are first taken to have unknown phases."""
_CROOKED = 0.1
"""A variance of the antennas' phases, in square radians, that is too large to have been learnt from 0."""
_GENTLE = 0.1
"""The variance of a curvature that the elements' own factors can stand in for."""
_EXACT = 1e-7
"""Where plane waves leave less than this share of the readings, no richer model is tried."""
_RIVAL = 3.0
"""A plain model is given more paths only if its misfit is within this factor of the best one's."""


class ModelChoice:
    """`ties` says how the static term may be taken: tied to the paths (True), free (False), or either."""

    def __init__(
        self, data: Observations, layout: Layout, ties: list[bool], most_paths: int, fast: bool
    ) -> None:
        self._data, self._layout, self._ties, self._options = data, layout, ties, (most_paths, fast)
        users, slots, elements, receivers, ue_antennas = data.sizes
        self._arrays = receivers * ue_antennas > data.tone_count
        self._lone_link = users == 1 and not self._arrays
        self._sees_elements = users * slots * receivers >= elements
        self._tried: list[Pursuit] = []

    def best(self, richer: bool = True) -> Pursuit:
        """The pursuit with the most evidence, of the plain ones alone unless `richer`."""
        for pursuit in self._plane_waves():
            if pursuit.convincing and pursuit.overdetermined and not self._shows_flaws(pursuit):
                return self._leader
        plain = list(self._tried)
        exact = plain and energy(self._leader.residual) < _EXACT * energy(self._data.switched)
        for pursuit in self._richer_models() if richer and not exact else ():
            self._complete(pursuit, plain)
            if self._leader.fits_to_noise:
                break
        leader = self._leader
        if leader in plain or not (leader.fits_to_noise or leader.model.curved):
            for pursuit in [rival for rival in plain if rival.misfit <= _RIVAL * leader.misfit]:
                pursuit.extend()
                if self._lone_link:
                    pursuit.retry()
        self._leader.extend()
        return self._leader

    def resumed(self, earlier: Pursuit) -> Pursuit:
        """Go on from a pursuit of fewer slots of the capture. Plain models start afresh, for safety."""
        if earlier.is_simplest:
            return self.best(richer=False)
        self._attempt(earlier.model.tied, earlier.model.curved, earlier.hardware, earlier).extend()
        return self._leader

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
        return min(self._tried, key=Pursuit.penalised_cost)

    def _attempt(self, tied: bool, curved: bool, hardware: Hardware, start: Pursuit | None = None) -> Pursuit:
        pursuit = Pursuit(PathModel(self._data, self._layout, tied, curved), hardware, *self._options)
        pursuit.run(start)
        self._tried.append(pursuit)
        return pursuit

    def _shows_flaws(self, pursuit: Pursuit) -> bool:
        return self._sees_elements and flaws_show(pursuit.model, pursuit.paths, pursuit.residual)

    def _plane_waves(self) -> Iterator[Pursuit]:
        """On flawless hardware. A lone link over a band has readings enough to begin with curved waves."""
        for tied in self._ties if self._data.tones is None or not self._lone_link else ():
            pursuit = self._attempt(tied, False, "flawless")
            if not self._lone_link:
                pursuit.retry()
            yield pursuit

    def _richer_models(self) -> Iterator[Pursuit]:
        """Their static term is free if it may be, since flaws are learnt much faster so."""
        tied = self._ties[-1]
        if not self._arrays or not self._sees_elements:
            # With one antenna the elements' factors could stand in for the paths, so they come last.
            yield self._attempt(tied, True, "flawless")
            if not self._arrays:
                return
        straight = PathSearch(PathModel(self._data, self._layout, tied)).straightness() > _STRAIGHT
        yield (first := self._attempt(tied, False, "spread" if straight else "any antenna phases"))
        if not straight:
            yield self._attempt(tied, False, "spread")
        elif first.paths.flaws and first.paths.flaws.variances[1:3, 1].max() > _CROOKED:
            yield self._attempt(tied, False, "any antenna phases")
        if self._sees_elements and near_shapes(self._layout).variances.max(initial=0) > _GENTLE:
            yield self._attempt(tied, True, self._leader.hardware)
