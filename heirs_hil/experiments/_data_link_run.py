"""The data link of a run: its figures for `summary.json`, and its received symbols for the report."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, NonNegativeFloat, NonNegativeInt, ValidationError

from heirs_hil.algorithms import MODULATIONS
from heirs_hil.common import Array, InputError, Progress
from heirs_hil.control import DataLink, DataResult, Outcome, verify_with_data
from heirs_hil.devices import Bench
from heirs_hil.experiments._assembly import Assembly
from heirs_hil.files import load_arrays, save_arrays
from heirs_hil.model import from_db, to_db

CONSTELLATIONS = "constellations.npz"

_VERSION = 1
_KEPT_SYMBOLS = 1024


class _StoredResult(BaseModel, allow_inf_nan=False):
    """One result of the data link in `summary.json`. docs/data-link.md explains each key."""

    direction: Literal["uplink", "downlink"]
    pattern: Literal["all_off", "plan"]
    user: NonNegativeInt
    frames: NonNegativeInt
    lost_frames: NonNegativeInt
    bits: NonNegativeInt
    bit_errors: NonNegativeInt
    bit_error_rate: NonNegativeFloat | None
    bit_error_rate_upper_bound: NonNegativeFloat
    evm_percent: NonNegativeFloat | None
    sinr_db: list[float | None] | None = None
    predicted_sinr_db: list[float | None] | None = None
    rate_bps_hz: float | None = None
    predicted_rate_bps_hz: float | None = None


class _StoredLink(BaseModel, allow_inf_nan=False):
    modulation: str = Field(pattern=f"^({'|'.join(MODULATIONS)})$")
    uplink_back_off_db: NonNegativeFloat
    results: list[_StoredResult] = Field(min_length=1)


def data_link_of(assembly: Assembly, bench: Bench) -> DataLink | None:
    """The link that the scenario asks for, if any. It may refuse, so call it before opening the bench."""
    if (settings := assembly.scenario.data_link) is None:
        return None
    power = assembly.powers()[0] / from_db(settings.back_off_db)
    return DataLink(bench, power, assembly.scenario.seeds.generator("data"), settings.modulation)


def send_data(
    assembly: Assembly, link: DataLink, outcome: Outcome, progress: Progress
) -> tuple[dict[str, Any], Array]:
    """Return the figures, and a row of received symbols for each result. A row is NaN if none arrived."""
    settings, capture = assembly.scenario.data_link, outcome.capture
    assert settings is not None
    pilot_power, _, noise_power = assembly.powers()
    results = verify_with_data(
        link,
        outcome.channel,
        outcome.plan,
        frames=settings.frames,
        transmit_power=capture.downlink_power or pilot_power,
        noise_power=noise_power or outcome.channel.noise_power or capture.noise_power or math.nan,
        progress=progress,
    )
    results.sort(key=lambda result: (result.direction == "downlink", result.user))
    figures = _StoredLink(
        modulation=settings.modulation,
        uplink_back_off_db=to_db(pilot_power / link.sent_power(0)),
        results=[_stored(result) for result in results],
    )
    kept = np.full((len(results), _KEPT_SYMBOLS), np.nan, np.complex64)
    for row, result in zip(kept, results, strict=True):
        if len(symbols := result.reception.symbols):
            row[:] = symbols[np.linspace(0, len(symbols) - 1, _KEPT_SYMBOLS).astype(int)]
    return figures.model_dump(exclude_unset=True), kept


def save_constellations(folder: Path, figures: Mapping[str, Any], symbols: Array) -> None:
    save_arrays(folder / CONSTELLATIONS, {"symbols": symbols, "evm_percent": _evms(figures)}, _VERSION)


def load_constellations(folder: Path, figures: Any) -> Array:
    """The symbols that belong to the "data_link" of the folder's summary."""
    try:
        count = len(_StoredLink.model_validate(figures, strict=True).results)
    except ValidationError:
        raise InputError(
            f"{folder / 'summary.json'} is damaged ('data_link' is wrong): restore it, or run again"
        ) from None
    arrays = load_arrays(folder / CONSTELLATIONS, ("symbols", "evm_percent"), _VERSION)
    symbols, evms = (arrays.get(name, np.zeros(0)) for name in ("symbols", "evm_percent"))
    fits = symbols.dtype.kind == "c" and symbols.shape[:-1] == (count,) and evms.dtype.kind == "f"
    if not (fits and np.array_equal(evms, _evms(figures), equal_nan=True)):
        raise InputError(
            f"{folder / CONSTELLATIONS} does not belong to the run that summary.json describes: restore this "
            "run's own file, or run again"
        )
    return symbols


def _evms(figures: Mapping[str, Any]) -> Array:
    return np.array([result["evm_percent"] for result in figures["results"]], float)


def _stored(result: DataResult) -> _StoredResult:
    got, downlink = result.reception, dict[str, Any]()
    for prefix, rates in (("", result.measured_rates), ("predicted_", result.predicted_rates)):
        if rates is not None:
            downlink[f"{prefix}sinr_db"] = [to_db(2**rate - 1) if rate else None for rate in rates.tolist()]
            downlink[f"{prefix}rate_bps_hz"] = float(rates.sum())
    return _StoredResult(
        direction=result.direction,
        pattern=result.pattern,
        user=result.user,
        frames=got.frames,
        lost_frames=got.lost_frames,
        bits=got.bits,
        bit_errors=got.bit_errors,
        bit_error_rate=got.bit_errors / got.bits if got.bit_errors else None,
        bit_error_rate_upper_bound=got.bit_error_rate_bound,
        evm_percent=100 * got.evm if got.found else None,
        **downlink,
    )
