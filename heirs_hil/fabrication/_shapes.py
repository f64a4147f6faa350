"""The copper of one cell, from its size. Lengths are in mm, about the cell's centre."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from heirs_hil.common import Array, InputError, suggest, warn
from heirs_hil.files import NUMBER

SHAPES = {
    "square-patch": ("side",),
    "rectangular-patch": ("width", "height"),
    "square-loop": ("side", "trace"),
    "minkowski-loop": ("side", "trace", "notch_width", "notch_depth"),
}
"""The dimensions of each shape."""

_SHARES_OF_SIDE = {"trace": 0.1, "notch_width": 0.15, "notch_depth": 0.15}
_GROWTH_BY_ETCHING = {"notch_width": 2, "notch_depth": 0}
_SIZE = (1.0, 0.0)
_RULE = re.compile(rf"(?:({NUMBER})\*?|([+-]))?size(?:/({NUMBER}))?((?=[+-]){NUMBER})?")


@dataclass(frozen=True)
class Shape:
    """A shape whose every dimension is slope * size + offset, as `rules` give them by name."""

    name: str
    rules: Mapping[str, tuple[float, float]]

    def __str__(self) -> str:
        return f"{self.name} ({', '.join(f'{name} = {rule}' for name, rule in self.dimensions().items())})"

    def dimensions(self) -> dict[str, str]:
        """The rules in the words that `make_shape` reads."""
        return {name: _text(*rule) for name, rule in self.rules.items()}

    @property
    def is_loop(self) -> bool:
        return "trace" in self.rules

    @property
    def swept(self) -> str:
        """The side of a rectangle that is the size, or else the first dimension that changes with it."""
        if self.rules.get("height") == _SIZE:
            return "height"
        return next(name for name, (slope, _) in self.rules.items() if slope)

    def extent(self, sizes: Array) -> Array:
        """(n, 2): overall width and height."""
        names = ("side", "side") if "side" in self.rules else ("width", "height")
        return np.column_stack([self._dimension(name, sizes) for name in names])

    def narrowest_copper(self, sizes: Array) -> Array:
        copper: Array = self._dimension("trace", sizes) if self.is_loop else self.extent(sizes).min(1)
        return copper

    def narrowest_space(self, sizes: Array) -> Array:
        """The narrowest opening within the cell; not above 0 where the outline would cross itself."""
        if not self.is_loop:
            return np.full(len(sizes), np.inf)
        trace = self._dimension("trace", sizes)
        space: Array = self._dimension("side", sizes) - 2 * trace
        if "notch_width" in self.rules:
            width, depth = (self._dimension(name, sizes) for name in ("notch_width", "notch_depth"))
            lobe = space / 2 - (width / 2 + trace)
            neck = math.sqrt(2) * (lobe - depth)  # Between the corners of two neighbouring notches.
            space = np.where(depth > 0, np.minimum.reduce([width, lobe, neck]), 0)
        return space

    def outlines(self, sizes: Array) -> tuple[Array, Array | None]:
        """(n, vertices, 2): the outer edge and a loop's inner edge, anticlockwise from the lower left."""
        half = self.extent(sizes) / 2
        if not self.is_loop:
            return rectangles(half), None
        trace = self._dimension("trace", sizes)
        if "notch_width" not in self.rules:
            return rectangles(half), rectangles(half - trace[:, None])
        width, depth = (self._dimension(name, sizes) for name in ("notch_width", "notch_depth"))
        return _notched(half[:, 0], width / 2, depth), _notched(half[:, 0] - trace, width / 2 + trace, depth)

    def loop_length(self, sizes: Array) -> Array:
        """About the length that sets a loop's resonance. The walls of a notch count half."""
        length = self._dimension("side", sizes) - self._dimension("trace", sizes)
        if "notch_depth" in self.rules:
            length = length + self._dimension("notch_depth", sizes)
        around: Array = 4 * length
        return around

    def etched(self, etch_mm: float) -> "Shape":
        """The shape after every edge has moved `etch_mm` into the copper."""
        rules = {
            name: (slope, offset + _GROWTH_BY_ETCHING.get(name, -2) * etch_mm)
            for name, (slope, offset) in self.rules.items()
        }
        return Shape(self.name, rules)

    def size_change(self, etch_mm: float) -> float:
        """The change of size that stands for `etched`, where only the size can change."""
        return _GROWTH_BY_ETCHING.get(self.swept, -2) * etch_mm / self.rules[self.swept][0]

    def _dimension(self, name: str, sizes: Array) -> Array:
        slope, offset = self.rules[name]
        return slope * sizes + offset


def shape_name(text: str) -> str:
    """A key of `SHAPES`, from any usual spelling."""
    name = re.sub(r"[\s_]", "-", text.strip().lower())
    name = "minkowski-loop" if name == "minkowski" else name
    if name not in SHAPES:
        raise InputError(f"there is no shape '{name}': {suggest(name, SHAPES)}")
    return name


def make_shape(name: str, dimensions: Mapping[str, float | str], *, solved_here: bool = False) -> Shape:
    """A shape from dimensions that are each a length in mm or a rule such as "0.5*size-2".

    The first dimension that is not given is the size, unless the rules give it another place. An assumed
    dimension is warned of, unless the shape is `solved_here`, and so is solved just as it is drawn.
    """
    name = shape_name(name)
    rules = _rules(name, dimensions)
    missing = [dimension for dimension in SHAPES[name] if dimension not in rules]
    follows = any(slope for slope, _ in rules.values())
    if not follows and not missing:
        raise InputError(f"no dimension of the {name} follows the table's size: leave the swept one out")
    if not follows or (missing and missing[0] not in _SHARES_OF_SIDE and _SIZE not in rules.values()):
        rules[missing.pop(0)] = _SIZE
    for dimension in missing:
        if dimension not in _SHARES_OF_SIDE:
            raise InputError(f"the {name} needs its {dimension}: give --dimension {dimension}=MM")
        slope, offset = rules["side"]
        rules[dimension] = (_SHARES_OF_SIDE[dimension] * slope, _SHARES_OF_SIDE[dimension] * offset)
    shape = Shape(name, {dimension: rules[dimension] for dimension in SHAPES[name]})
    if missing and not solved_here:
        warn(
            f"a {shape} is drawn, with {', '.join(missing)} assumed: the board is right only if the table "
            "was solved for this geometry, so give each dimension with --dimension NAME=MM"
        )
    return shape


def given_dimensions(name: str, dimensions: Mapping[str, float | str]) -> dict[str, str]:
    """The user's dimensions of a shape, spelt as `Shape.dimensions` spells them."""
    return Shape(name, _rules(name, dimensions)).dimensions()


def _rules(name: str, dimensions: Mapping[str, float | str]) -> dict[str, tuple[float, float]]:
    rules = {}
    for key, value in dimensions.items():
        dimension = key.strip().lower().replace("-", "_").removesuffix("_mm")
        if dimension not in SHAPES[name]:
            raise InputError(f"a {name} has no dimension '{key}': {suggest(dimension, SHAPES[name])}")
        rules[dimension] = _rule(dimension, str(value))
    return rules


def rectangles(half: Array) -> Array:
    """(n, 4, 2) corners, anticlockwise from the lower left, from (n, 2) half sides."""
    corners: Array = half[:, None] * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    return corners


def _notched(half: Array, half_notch: Array, depth: Array) -> Array:
    """The first Minkowski iteration: a square with a notch in the middle of each side."""
    along = np.column_stack([-half, -half_notch, -half_notch, half_notch, half_notch])
    across = np.column_stack([-half, -half, depth - half, depth - half, -half])
    points = np.concatenate([(along + 1j * across) * turn for turn in (1, 1j, -1, -1j)], axis=1)
    return np.stack([points.real, points.imag], axis=-1)


def _rule(name: str, text: str) -> tuple[float, float]:
    bare = re.sub(r"\s|mm", "", text.lower())
    bare = re.sub(rf"^({NUMBER})([+-].*size.*)$", lambda found: f"{found[2]}{float(found[1]):+}", bare)
    bare = re.sub(rf"^size\*({NUMBER})", r"\1*size", bare)
    rule = (math.nan, math.nan)
    if re.fullmatch(NUMBER, bare) and float(bare) > 0:
        rule = (0.0, float(bare))
    elif (found := _RULE.fullmatch(bare)) and (divisor := float(found[3] or 1)):
        rule = (float(found[1] or f"{found[2] or ''}1") / divisor, float(found[4] or 0))
    if not all(map(math.isfinite, rule)):
        raise InputError(f"{name} is '{text}': give a length in mm, 'size', or a rule such as '0.5*size-2'")
    return rule


def _text(slope: float, offset: float) -> str:
    if not slope:
        return f"{offset:g} mm"
    rest = f" {'+' if offset > 0 else '-'} {abs(offset):g} mm" if offset else ""
    return ("size" if slope == 1 else f"{slope:g} size") + rest
