"""What a column's title says: the quantity, and its unit."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

LENGTHS_MM = {"nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "mil": 0.0254, "in": 25.4}
FREQUENCIES_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
ANGLES_RAD = {"deg": math.pi / 180, "rad": 1.0}
LEVELS = ("linear", "db")

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"

Role = Literal["phase", "magnitude", "power", "real", "imaginary", "frequency", "parameter"]

_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "um": "\u03bcm micron microns micrometer micrometre",
        "mm": "millimeter millimeters millimetre millimetres",
        "m": "meter meters metre metres",
        "mil": "mils",
        "in": "inch inches",
        "deg": "\u00b0 \u00ba degree degrees",
        "rad": "radian radians",
        "linear": "lin linmag",
        "db": "logmag",
    }.items()
    for spelling in spellings.split()
}
# The first entry with a word in the title wins, so "dB re 1 V" is a magnitude and "real amplitude" is not.
_ROLES: tuple[tuple[Role, set[str]], ...] = (
    ("power", {"dbm", "rssi"}),
    ("phase", {"phase", "phases", "ang", "cang", "arg", "phs"}),
    ("magnitude", {"db"}),
    ("real", {"re", "real"}),
    ("imaginary", {"im", "imag", "imaginary"}),
    ("magnitude", {"mag", "magnitude", "abs", "amp", "amplitude", "linear"}),
    ("frequency", {"f", "freq", "frequency", *FREQUENCIES_HZ}),
)
UNITS = {*LENGTHS_MM, *FREQUENCIES_HZ, *ANGLES_RAD, *LEVELS, "dbm"}
_NOT_STEM = {"part", "unwrapped", "wrapped", "log", "angle", *UNITS}.union(*(signs for _, signs in _ROLES))
_PORTS = re.compile(
    r"(?<![a-z\d])s(?:\(([^,]+),([^)]+)\)|(z\w+\(\d+\)),(z\w+\(\d+\))|(\d),?(\d)(?!\d))",
)
_WORD_START = re.compile(
    r"(?<=[a-z]{2})(?!Bm)(?=[A-Z][a-z]|S\d\d)|(?i:(?=dbm?(?![a-z]))|(?<=freq)(?=[kmg]?hz))"
    r"|(?<![kKmMgGtT])(?=[kMGT]?Hz)|(?<=[a-z])(?=[MGT]Hz)"
)
# Tools that tidy titles split units at their capitals, as in freq_g_hz and power_d_bm.
_SPLIT_UNIT = re.compile(r"(?<=(?<![a-z])[kmg])[ _]+(?=hz)|(?<=(?<![a-z])d)[ _]+(?=bm(?![a-z])|b[()\]])")
_LONGEST = 500
_BRACKETED_UNIT = re.compile(r"(?:\[([^\]]*)\]|\(([^(),]*)\)|/\s*(\w+))\s*$")


@dataclass(frozen=True)
class Title:
    """A column's title, taken apart.

    Attributes:
        name: the title in lower case, without its unit and punctuation.
        unit: a key of the tables above, any other text that stood in square brackets, or None.
        stem: what is left without the role, which the magnitude and phase of one quantity share.
        words: its words and numbers in lower case, with units in their usual spelling.
        trace: the S-parameter that it names, such as "S21", if its ports are numbers.
        s_parameter: True if it names an S-parameter in any notation.
        transmission: True for an S-parameter between two different ports or modes.
    """

    text: str
    name: str
    role: Role
    unit: str | None
    stem: str
    words: frozenset[str]
    trace: str | None
    s_parameter: bool
    transmission: bool


def unit_of(word: str) -> str:
    """The usual spelling of a unit."""
    folded = word.strip().casefold()
    return _SPELLINGS.get(folded, folded)


def plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


@lru_cache(maxsize=1024)
def parse_title(text: str) -> Title:
    """Understand titles such as `$Lpatch [mm]`, `Frequency / GHz`, `phase_deg` and `dB(S(1,1)) []`."""
    folded = _SPLIT_UNIT.sub("", _WORD_START.sub(" ", text[:_LONGEST]).casefold())
    tokens = [unit_of(token) for token in re.findall(r"[^\W\d_]+|\u00b0|\d+", folded)]
    words = frozenset(tokens)
    name, unit = folded, None
    if (bracket := _BRACKETED_UNIT.search(folded)) and (inside := unit_of(bracket[bracket.lastindex or 1])):
        if inside in UNITS or bracket[1]:
            name, unit = folded[: bracket.start()], inside
    elif len(tokens) > 1 and tokens[-1] in UNITS - {"in"}:  # L_in is an inner length.
        name, unit = re.sub(r"(\sin\s)?[^\W\d_]+\W*$", "", folded), tokens[-1]

    ports = _PORTS.search(folded)
    role: Role = next((role for role, signs in _ROLES if words & signs), "parameter")
    if role == "parameter" and (ports or words & {"gamma", "reflection"}):
        role = "phase" if words & {"angle", *ANGLES_RAD} else "magnitude" if "|" in text else role
    if unit in LENGTHS_MM or {"ref", "imp"} <= words:
        role = "parameter"
    suited = {"phase": ANGLES_RAD, "magnitude": LEVELS, "frequency": FREQUENCIES_HZ}.get(role)
    if suited and unit not in suited:
        unit = next((token for token in reversed(tokens) if token in suited), None)
    if role == "parameter" and unit is None:
        unit = next((token for token in tokens if token in ANGLES_RAD and len(tokens) == 1), None)
    if unit is None and folded.startswith("ang:"):  # Rohde & Schwarz analysers write degrees.
        unit = "deg"
    ends = [port.strip() for port in ports.groups() if port] if ports else []
    trace = "S" + "".join(ends) if re.fullmatch(r"\d\d", "".join(ends)) else None
    stem = " ".join(token for token in tokens if token not in _NOT_STEM)
    return Title(text, plain(name), role, unit, stem, words, trace, bool(ports), len(set(ends)) > 1)


def setting(name: str, text: str) -> tuple[str, str]:
    """A title and a bare value for a solver's variable, such as `d` and `500um`; lengths become mm."""
    name, text = name.strip(), text.strip(" '\"")
    if quantity := re.fullmatch(rf"({NUMBER})\s*(\S*)", re.sub(r"(?<=\d),(?=\d)", ".", text)):
        value, unit = float(quantity[1]), unit_of(quantity[2])
        for scales, common in ((LENGTHS_MM, "mm"), (FREQUENCIES_HZ, "Hz"), ({"deg": 1.0}, "deg")):
            if unit in scales:
                return f"{name} [{common}]", f"{value * scales[unit]:.12g}"
        return (f"{name} [{unit}]" if unit else name), f"{value:.12g}"
    return name, text
