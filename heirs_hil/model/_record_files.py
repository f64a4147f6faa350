"""Records as named arrays in files, forgiving what MATLAB does to shapes and types."""

import dataclasses
import json
from typing import Any, TypeVar

import numpy as np

from heirs_hil.common import Array, InputError, PathLike, warn
from heirs_hil.files import load_arrays, save_arrays
from heirs_hil.model._layout import DTE, Layout
from heirs_hil.model._solver_report import SolverReport

FORMAT_VERSION = 2
"""The newest that is read. A record is written as version 1 unless a reader of that would misread it."""

_Kind = TypeVar("_Kind")

_LAYOUT_FIELDS = ("mask", "frequency_hz", "pitch_y", "pitch_z")
_VECTORS = ("gamma", "ste", "held", "rates", "frequencies_hz")
_AXES = {"cascade": 4, "static": 3, "precoder": 3}


def save_record(record: Any, path: PathLike) -> None:
    fields = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    if layout := fields.pop("layout"):
        fields |= {f"layout_{name}": getattr(layout, name) for name in _LAYOUT_FIELDS}
    if fields.get("report"):
        fields["report"] = json.dumps(dataclasses.asdict(fields["report"]))
    if fields.get("coherent_antennas"):
        del fields["coherent_antennas"]
    save_arrays(path, fields, 2 if "coherent_antennas" in fields or record.frequencies_hz is not None else 1)


def load_record(kind: type[_Kind], path: PathLike) -> _Kind:
    fields = dataclasses.fields(kind)  # type: ignore[arg-type]
    names = [field.name for field in fields if field.name != "layout"]
    arrays = load_arrays(path, [*names, *(f"layout_{name}" for name in _LAYOUT_FIELDS)], FORMAT_VERSION)
    try:
        bands = _set_tones_aside(arrays) if "frequencies_hz" in arrays else {}
        if "received" in names and {"states", "received"} <= arrays.keys():
            arrays |= _capture_arrays(arrays, path)
        elif "states" in arrays:
            arrays["states"] = _vector("states", arrays["states"])
        needed = [f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING]
        if missing := [name for name in needed if name not in arrays]:
            raise InputError(
                f"it has no '{missing[-1]}', so it is not a {kind.__name__.lower()}: "
                f"save the arrays under the names {', '.join(needed)}"
            )
        values = {name: _field(name, array) for name, array in arrays.items()}
        values |= {name: band.reshape(*values[name].shape, -1) for name, band in bands.items()}
        layout = {name: values.pop(f"layout_{name}") for name in _LAYOUT_FIELDS if f"layout_{name}" in values}
        return kind(**values, **({"layout": Layout(**layout)} if "mask" in layout else {}))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _set_tones_aside(arrays: dict[str, Array]) -> dict[str, Array]:
    """The arrays that end in an axis of tones. In `arrays` each is replaced by its first tone.

    The other axes that the file lacks are then found as for a narrowband record.
    """
    tones = len(_vector("frequencies_hz", arrays["frequencies_hz"]))
    bands = {name: arrays[name] for name in ("received", *_AXES) if name in arrays}
    if "gamma" in arrays and arrays["gamma"].ndim == 2 and min(arrays["gamma"].shape) > 1:
        bands["gamma"] = arrays["gamma"]
    for name, band in bands.items():
        if tones > 1 and band.shape[-1:] != (tones,):
            raise InputError(
                f"{name} has shape {band.shape}, but frequencies_hz has {tones} tones: "
                "put the tones on the last axis"
            )
        if tones > 1 or name == "gamma" or band.ndim > _AXES.get(name, 3):
            arrays[name] = band[..., 0]
    return bands


def _field(name: str, array: Array) -> Any:
    if name in ("states", "pilots", "received"):
        return array
    if name in _AXES:
        return _with_axes(array, _AXES[name])
    if name in _VECTORS:
        return _vector(name, array)
    if name == "layout_mask":
        return [str(row) for row in array.ravel()]
    if array.size != 1:
        raise InputError(f"{name} has shape {array.shape}: give one value")
    if name == "report":
        try:
            return SolverReport(**json.loads(array.item()))
        except (TypeError, ValueError) as error:
            raise InputError("its report is damaged: remove that field") from error
    return array.item()


def _vector(name: str, array: Array) -> Array:
    if array.size != max(array.shape, default=1):
        raise InputError(f"{name} has shape {array.shape}: give a vector")
    return array.ravel()


def _with_axes(array: Array, axes: int) -> Array:
    """Put back the trailing axes of length 1 that MATLAB drops."""
    return array.reshape(array.shape + (1,) * (axes - array.ndim))


def _capture_arrays(arrays: dict[str, Array], path: PathLike) -> dict[str, Array]:
    """The three arrays of a capture, each with its three axes, and states as state numbers."""
    states, received, pilots = arrays["states"], arrays["received"], arrays.get("pilots")
    if states.ndim == 1:
        states = states[:, None]
    if states.ndim == 2 and _is_one_user(states, arrays, path):
        slots = len(states)
        states, received = states[None], _one_user(received, slots)
        pilots = None if pilots is None else _one_user(pilots, slots)
    states, received = _with_axes(states, 3), _with_axes(received, 3)
    if pilots is None or pilots.size == 1:
        pilots = np.full((*received.shape[:2], 1), 1.0 if pilots is None else pilots.item())
    if states.dtype.kind in "if" and np.any(states == -1) and np.all(np.abs(states) == 1):
        states = states < 0  # These are reflections, and the default gamma is [1, -1].
    return {"states": states, "pilots": _with_axes(pilots, 3), "received": received}


def _is_one_user(states: Array, arrays: dict[str, Array], path: PathLike) -> bool:
    """Whether two axes of states are (slots, DTEs) of one user, and not (users, slots) of a single DTE."""
    received, pilots = arrays["received"], arrays.get("pilots", np.ones(1))
    if received.shape[:2] != states.shape or (pilots.size > 1 and pilots.shape[:2] != states.shape):
        return True
    if "layout_mask" in arrays:
        return "".join(map(str, arrays["layout_mask"].ravel())).upper().count(DTE) > 1 or states.shape[1] == 1
    if received.ndim == 3 or pilots.ndim == 3:
        return False
    rows, columns = states.shape
    one_user = bool(rows >= columns)
    if min(rows, columns) > 1:
        meaning = (
            f"one user, {rows} slots, {columns} DTEs and {columns} base-station antennas"
            if one_user
            else f"{rows} users, {columns} slots and one DTE"
        )
        warn(
            f"{path}: states and received both have the shape {states.shape}, which is read as {meaning}. "
            "To remove the ambiguity, save both with three axes, of which the first two are users and slots"
        )
    return one_user


def _one_user(array: Array, slots: int) -> Array:
    """(1, slots, antennas) from an array that lacks the users' axis."""
    if array.size == slots == max(array.shape, default=1):
        return array.reshape(1, slots, 1)
    return array[None] if array.ndim == 2 else array
