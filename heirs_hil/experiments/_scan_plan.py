"""From what the user asks of a scan to its points and patterns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from heirs_hil.algorithms import steer
from heirs_hil.common import Array, InputError, Progress, limits, warn
from heirs_hil.control import VERIFY_REPEATS
from heirs_hil.experiments._pattern_setting import states_of_grid, warn_of_fewer_bits
from heirs_hil.experiments._scenario_steering import FAR_M, Bearing, base_station_bearing
from heirs_hil.files import read_table
from heirs_hil.model import Plan, bearing_of, point_at
from heirs_hil.scenario import Scenario

ScanKind = Literal["frequency", "steering", "turntable"]

_OPTIONS = {
    "frequency": ("ghz", "pattern"),
    "steering": ("azimuth", "zenith"),
    "turntable": ("angles", "pattern"),
}
_MOST_POINTS = 100_000
_DEFAULT_SPAN, _DEFAULT_TONES = 0.1, 51
_LEAST_STEP_HZ = 2e4
_CLEARANCE_M = 0.15
# A scan may end at 90 degrees, which is in the plane of the surface.
_JUST_IN_FRONT_M = 1e-5


class Steps(NamedTuple):
    first: float
    last: float
    step: float

    def values(self, option: str) -> Array:
        """The values from `first` to `last`, or to the last whole step before it."""
        first, last, step = self
        count = (last - first) / step + 1 + 1e-6 if all(map(math.isfinite, self)) and step >= 1e-6 else 0
        if not 3 <= count <= _MOST_POINTS:
            raise InputError(
                f"--{option} is {first:g},{last:g},{step:g}: give FROM,TO,STEP in rising order, with a step "
                f"that makes 3 to {_MOST_POINTS:,} points"
            )
        values: Array = np.round(first + step * np.arange(int(count)), 9) + 0.0
        return values


@dataclass(frozen=True, kw_only=True)
class ScanRequest:
    """The options of `heirs bench scan`, under their own names."""

    over: ScanKind
    ghz: Steps | None = None
    azimuth: Steps | None = None
    zenith: Steps | None = None
    angles: Steps | None = None
    target: tuple[float, ...] | None = None
    pattern: Path | None = None
    user: int = 0
    repeats: int | None = None


@dataclass(frozen=True, kw_only=True)
class ScanPlan:
    """What a scan measures.

    Attributes:
        axes: the values of each scanned quantity, by the name of its column. A map has two, and its points
            run through the second one fastest.
        patterns: (points, M) for a steering scan, and otherwise (1, M).
        baselines: (1 + random patterns, M), with all diodes off first.
        bs_place: where the base station is.
        user_place: where the user is, if the scenario states it.
        description: says in words where the patterns come from.
    """

    over: ScanKind
    axes: dict[str, Array]
    patterns: Array
    baselines: Array
    user: int
    repeats: int
    bs_place: Bearing
    user_place: Bearing | None
    description: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))


def plan_scan(scenario: Scenario, ste: Array, request: ScanRequest, progress: Progress) -> ScanPlan:
    _check_options(scenario, request)
    layout, gamma, bs_place = scenario.layout(), scenario.gamma(), base_station_bearing(scenario)
    stated = scenario.coverage.placement(scenario.link.users).users
    user_place = None
    if request.user < len(stated):
        # One-bit patterns tie with their inverses. Rounding gives the same one as `heirs steer` does.
        user_place = Bearing(*(round(value, 9) for value in bearing_of(stated[request.user])))
    else:
        warn(
            f"the scenario does not say where user {request.user} is, so the scan has no prediction: list "
            "the users' places under [[coverage.users]]"
        )
    target = Bearing(*request.target) if request.target else user_place or _middle_of_area(scenario, request)
    axes, targets = _axes(scenario, request), [target]
    repeats, randoms = request.repeats or VERIFY_REPEATS, scenario.sounding.random_patterns
    _check_size(scenario, request.over, math.prod(map(len, axes.values())), 1 + randoms, repeats)
    description = f"steered to {target}"
    if request.over == "steering":
        azimuths, zeniths = (axes.get(name, [getattr(target, name)]) for name in Bearing._fields[:2])
        targets = [Bearing(azimuth, zenith, target.distance_m) for azimuth in azimuths for zenith in zeniths]
        description = _steering_in_words(axes, target)
    if request.pattern is not None:
        patterns, description = [_stored_pattern(request.pattern, scenario)], f"from {request.pattern.name}"
    else:
        patterns = []
        for done, place in enumerate(targets):
            progress("computing the patterns", done, len(targets))
            point = np.maximum(point_at(*place), [_JUST_IN_FRONT_M, -np.inf, -np.inf])
            patterns.append(steer(layout, point_at(*bs_place), point, gamma, ste=ste))
    baselines = scenario.seeds.generator("scan").integers(len(gamma), size=(1 + randoms, layout.dte_count))
    baselines[0] = 0
    # Each second one has the opposite phases, so that their interference with leakage cancels in the mean.
    baselines[2::2] = (baselines[1:-1:2] + len(gamma) // 2) % len(gamma)
    return ScanPlan(
        over=request.over,
        axes=axes,
        patterns=np.array(patterns),
        baselines=baselines,
        user=request.user,
        repeats=repeats,
        bs_place=bs_place,
        user_place=user_place,
        description=description,
    )


def _check_options(scenario: Scenario, request: ScanRequest) -> None:
    own = _OPTIONS[request.over]
    for option in sorted(set[str]().union(*_OPTIONS.values()).difference(own)):
        if getattr(request, option) is not None:
            raise InputError(
                f"--{option} has no effect on a {request.over} scan, which takes --{own[0]} and --{own[1]}: "
                "leave it out, or change --over"
            )
    if request.pattern and request.target:
        raise InputError("both --pattern and --target say which pattern to scan: give one of them")
    if not 0 <= request.user < scenario.link.users:
        raise InputError(f"there is no user {request.user}: give --user from 0 to {scenario.link.users - 1}")


def _check_size(scenario: Scenario, over: ScanKind, points: int, baselines: int, repeats: int) -> None:
    link, remedy = scenario.link, "use a larger step, or fewer repeats"
    slots = (
        repeats * link.ue_antennas * (points + baselines if over == "steering" else points * (1 + baselines))
    )
    limits.check_size("slots", slots, limits.SLOTS, remedy)
    widest = max(scenario.layout().dte_count, link.bs_antennas * (link.tones or 1))
    limits.check_size("entries", slots * widest, limits.ARRAY_ENTRIES, remedy)


def _axes(scenario: Scenario, request: ScanRequest) -> dict[str, Array]:
    if request.over == "frequency":
        return {"frequency_hz": _frequencies_hz(scenario, request.ghz)}
    if request.over == "turntable":
        return {"turntable_deg": _table_angles_deg(scenario, request.angles)}
    axes = {}
    azimuth = request.azimuth or (None if request.zenith else Steps(-80, 80, 1))
    for name, steps, low, high in (("azimuth", azimuth, -90, 90), ("zenith", request.zenith, 0, 180)):
        if steps is not None:
            angles = steps.values(name)
            if angles[0] < low or angles[-1] > high:
                raise InputError(
                    f"--{name} reaches behind the surface: give angles from {low} to {high} degrees, where "
                    f"{(low + high) // 2} is along the normal"
                )
            axes[f"{name}_deg"] = angles
    return axes


def _table_angles_deg(scenario: Scenario, steps: Steps | None) -> Array:
    """Refuse requested angles that the table may not reach. Leave them out of the default range."""
    angles = (steps or Steps(-60, 60, 2)).values("angles")
    low, high = scenario.bench.turntable_settings.limits_deg
    cause = f"bench.turntable.limits_deg allows only {low:g} to {high:g} degrees"
    remedy = "or those limits"
    allowed = (angles >= low) & (angles <= high)
    for user, hit_deg in _collisions_deg(scenario):
        if (beyond := np.sign(hit_deg) * angles >= abs(hit_deg))[allowed].any():
            allowed &= ~beyond
            cause = (
                f"the base station's antenna turns with the table, and from {hit_deg:g} degrees on it would "
                f"be within {_CLEARANCE_M:g} m of user {user}"
            )
            remedy = (
                "or the distance of one antenna. If it stands still, set bench.turntable.with_feed = false"
            )
    if allowed.all():
        return angles
    if steps is not None or allowed.sum() < 3:
        raise InputError(
            f"the table cannot turn from {angles[0]:g} to {angles[-1]:g} degrees, because {cause}: change "
            f"--angles, {remedy}"
        )
    inside: Array = angles[allowed]
    warn(f"the scan covers only {inside[0]:g} to {inside[-1]:g} degrees, because {cause}")
    return inside


def _collisions_deg(scenario: Scenario) -> Iterator[tuple[int, float]]:
    """A user, and the first angle in one direction at which a feed on the table comes too close to it."""
    if not scenario.bench.turntable_settings.with_feed:
        return
    feed, places = base_station_bearing(scenario), scenario.coverage.placement(scenario.link.users).users
    for turns_deg in np.outer([1, -1], np.arange(1, 3601) / 10):
        arc = point_at(feed.azimuth_deg + turns_deg, feed.zenith_deg, feed.distance_m)
        for user, place in enumerate(places):
            for turn_deg in turns_deg[np.linalg.norm(arc - place, axis=1) < _CLEARANCE_M][:1]:
                yield user, float(turn_deg)


def _frequencies_hz(scenario: Scenario, ghz: Steps | None) -> Array:
    carrier_hz = scenario.frequency_ghz * 1e9
    if ghz is None:
        default = carrier_hz * (1 + _DEFAULT_SPAN * np.linspace(-0.5, 0.5, _DEFAULT_TONES))
        return np.array(scenario.tones_hz() or default.round())
    frequencies_hz: Array = (ghz.values("ghz") * 1e9).round()
    if frequencies_hz[0] < carrier_hz / 10 or frequencies_hz[-1] > 10 * carrier_hz:
        raise InputError(
            f"--ghz is {ghz.first:g} to {ghz.last:g}, far from the carrier of {scenario.frequency_ghz:g} "
            "GHz: give frequencies in GHz, within a factor of 10 of it"
        )
    if ghz.step * 1e9 < _LEAST_STEP_HZ:
        raise InputError(f"the step of --ghz is too small: give at least {_LEAST_STEP_HZ / 1e9:.5f}")
    limits.check_size("frequencies", len(frequencies_hz), limits.TONES, "use a larger step")
    return frequencies_hz


def _middle_of_area(scenario: Scenario, request: ScanRequest) -> Bearing:
    areas = scenario.areas()
    area = areas[request.user % len(areas)]
    return Bearing(sum(area.azimuth_deg) / 2, sum(area.zenith_deg) / 2, area.middle_distance_m or FAR_M)


def _steering_in_words(axes: dict[str, Array], target: Bearing) -> str:
    fixed = [
        f"at the {label} {getattr(target, name):.4g} degrees, "
        for name, label in (("azimuth_deg", "azimuth"), ("zenith_deg", "zenith angle"))
        if name not in axes
    ]
    focus = "in the far field" if target.distance_m == FAR_M else f"focused at {target.distance_m:.4g} m"
    return f"steered to each direction, {''.join(fixed)}{focus}"


def _stored_pattern(path: Path, scenario: Scenario) -> Array:
    """(M,) from a front-view grid, or from the plan of a run."""
    if path.suffix.lower() not in (".npz", ".mat"):
        return states_of_grid(path, read_table(path).numbers(), scenario)
    plan, layout = Plan.load(path), scenario.layout()
    states, elements = plan.states, layout.dte_count
    if len(states) != elements or states.max() >= 2**scenario.surface.bits:
        raise InputError(
            f"{path} does not fit this surface of {elements} DTEs with {scenario.surface.bits} bit(s): give "
            "a plan that was made for it"
        )
    if plan.layout is not None and plan.layout.mask != layout.mask:
        raise InputError(
            f"{path} was made for another arrangement of the elements, so its states would go to the wrong "
            "places: give the scenario of that plan's run, or a plan that was made for this surface"
        )
    warn_of_fewer_bits(path, states, scenario)
    return states
