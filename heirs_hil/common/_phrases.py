"""Phrases that many messages and tables share."""

import difflib
from collections.abc import Iterable

from heirs_hil.common._types import Array


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest choice, or else all of them."""
    names = list(choices)
    nearest = difflib.get_close_matches(word, names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(names)}"


def abridge(indices: Iterable[int], most: int = 20) -> str:
    """Indices as a list short enough for a one-line message."""
    words = [str(index) for index in indices]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def describe_tones(tones_hz: Array) -> str:
    """Their number and their range, for a table."""
    return f"{len(tones_hz)}, from {tones_hz[0] / 1e9:.9g} to {tones_hz[-1] / 1e9:.9g} GHz"
