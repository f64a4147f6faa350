"""How a solver did: in rows for the terminal, and in sentences for a report."""

from collections.abc import Callable
from typing import Any

from heirs_hil.algorithms import DETAILS
from heirs_hil.model import SolverReport
from heirs_hil.reporting._run_table import as_text

STRONGEST_READINGS = "strongest_readings"
"""The detail in which `heirs estimate` keeps the best measured patterns for `heirs beamform`."""

_NOT_SHOWN = (*DETAILS, STRONGEST_READINGS, "warnings")  # These are for programs, or are shown as warnings.
_UNITS = {"db": "dB", "deg": "degrees"}
_LABELS = {
    "chosen": "method chosen",
    "held_out_error_db": "held-out error (dB)",
    "candidates_db": "held-out error of each method tried (dB)",
    "bs_paths": "paths to the base station",
    "ue_paths": "paths to each user",
    "paths": "paths for each user",
    "bs_rank": "rank of the base station's channel",
    "ue_ranks": "rank of each user's channel",
    "static": "static term",
    "waves": "wavefronts",
    "hardware": "elements and antennas",
    "band_parts": "separately estimated parts of the band",
    "misfit_over_noise": "residual power over noise power",
    "fits_to_noise": "the paths explain the readings down to the noise",
}
_CHOICES = {
    ("static", "tied"): "explained by the same paths, through the STEs",
    ("static", "free"): "fitted separately",
    ("waves", "curved"): "curved, as in the near field",
    ("hardware", "flawless"): "modelled as ideal",
    ("hardware", "spread"): "a gain and a phase fitted to each",
    ("hardware", "any antenna phases"): "a gain and a phase fitted to each, with unrelated antenna phases",
}


def _held_out(error_db: float | None) -> str:
    if error_db is None:
        return "There were too few pilots to hold some out as a test of the estimate."
    return (
        f"It predicts held-out pilots with an error of {error_db:.1f} dB. This includes the noise, and is "
        "relative to the part of the signal that the patterns change."
    )


def _candidates(errors_db: dict[str, float]) -> str:
    listed = ", ".join(f"{name} {error_db:.1f} dB" for name, error_db in errors_db.items())
    return f"The errors of the methods tried were: {listed}." if len(errors_db) > 1 else ""


_SENTENCES: dict[str, Callable[[Any], str]] = {
    "chosen": "It chose {}.".format,
    "held_out_error_db": _held_out,
    "candidates_db": _candidates,
    "bs_paths": "The number of paths found to the base station is {}.".format,
    "ue_paths": lambda counts: f"The number of paths found to each user is {as_text(counts)}.",
    "paths": lambda counts: f"The number of paths found for each user is {as_text(counts)}.",
    "bs_rank": "The channel to the base station was given rank {}.".format,
    "ue_ranks": lambda ranks: f"The rank of each user's channel is {as_text(ranks)}.",
    "static": lambda kind: (
        "The same paths, through the STEs, explain the part that does not switch."
        if kind == "tied"
        else "The part that does not switch was fitted separately."
    ),
    "waves": lambda kind: f"The wavefronts were modelled as {_value_text('waves', kind)}.",
    "hardware": lambda kind: (
        "The elements and the antennas were modelled as ideal."
        if kind == "flawless"
        else "A gain and a phase were fitted to each element and each antenna."
    ),
    "band_parts": "The band was estimated in {} parts.".format,
    "misfit_over_noise": "The residual has {:.2f} times the power of the noise.".format,
    "fits_to_noise": lambda fits: (
        "A few paths explain the readings down to the noise, so the path model holds."
        if fits
        else "A few paths do not explain the readings down to the noise, so that model holds only in part."
    ),
    "unidentified_elements": lambda elements: (
        f"The effect of these DTEs could not be measured: {as_text(elements)}." if elements else ""
    ),
    "patterns_read": (
        "It read {} patterns, and estimated no channel. Its cost is minus the highest level so far, in dB."
    ).format,
    "objective": "Its objective was {}.".format,
    "sounding_stopped": "The sounding ended for this reason: {}.".format,
    "batch_errors_db": lambda errors: f"After each batch of pilots, the error in dB was {as_text(errors)}.",
}


def in_words(report: SolverReport) -> str:
    """A paragraph. A detail without a sentence of its own, such as an outside method's, is given by name."""
    steps = f"{report.iterations} iteration{'s' * (report.iterations != 1)}"
    sentences = [f"{report.method} stopped after {steps} ({report.stop_reason})."]
    for key, value in _shown(report).items():
        try:
            sentences.append(_SENTENCES[key](value))
        except (KeyError, TypeError, ValueError, AttributeError):
            (name, unit), text = _name_and_unit(key), _value_text(key, value)
            sentences.append(f"{name.capitalize()}: {text}{unit and ' ' + unit}." if text else "")
    return " ".join(filter(None, sentences))


def details_table(report: SolverReport | None) -> list[tuple[str, str]]:
    """Rows of a label and a value. A detail without a label of its own is given by name."""
    if report is None:
        return []
    rows = [("method", report.method)]
    for key, value in _shown(report).items():
        name, unit = _name_and_unit(key)
        rows.append((_LABELS.get(key, f"{name} ({unit})" if unit else name), _value_text(key, value)))
    return [*rows, ("reason for stopping", report.stop_reason)]


def _shown(report: SolverReport) -> dict[str, Any]:
    return {key: value for key, value in report.details.items() if key not in _NOT_SHOWN}


def _name_and_unit(key: str) -> tuple[str, str]:
    name, _, ending = key.rpartition("_")
    unit = _UNITS.get(ending, "")
    return (name if unit else key).replace("_", " "), unit


def _value_text(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = as_text(value)
    return _CHOICES.get((key, text), text)
