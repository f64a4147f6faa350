"""Scenarios to and from TOML, and the templates."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from heirs_hil.common import InputError, PathLike, suggest
from heirs_hil.files import check_version, read_toml, validate, with_overrides
from heirs_hil.scenario._scenario import FORMAT_VERSION, Scenario
from heirs_hil.simulation import ROOM_KEYS

_TEMPLATES = Path(__file__).parent / "templates"

# Two ways to give one setting: an override of either replaces the other.
_ALTERNATIVES = (("link.pnr_db", "link.pilot_power_dbm"), ("link.snr_db", "link.transmit_power_dbm"))


def load_scenario(
    source: PathLike | Scenario | None = None, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read and validate a scenario.

    Args:
        source: A TOML file, another scenario, or None for the paper's scenario. Paths in a file are relative
            to that file.
        overrides: New values by dotted key, such as `{"sounding.pilots": 300}`. The value None restores the
            default. Paths given here are relative to the working folder.

    Returns:
        The scenario, with a default for every key that was not given.
    """
    if not isinstance(source, str | os.PathLike | Scenario | None) or not isinstance(
        overrides, Mapping | None
    ):
        raise InputError(
            "load_scenario takes a file, a Scenario or None, and then a dictionary of overrides such as "
            '{"seed": 1}'
        )
    if source is None:
        tables: dict[str, Any] = {}
    elif isinstance(source, Scenario):
        tables = as_tables(source)
    else:
        tables = read_toml(source)
        check_version(source, tables.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
        from_file = validate(Scenario, tables, str(source), Path(source).parent)
        if not overrides:
            return from_file
        tables = as_tables(from_file)
    changes = flattened(overrides or {})
    tables = with_overrides(with_overrides(tables, _displaced(tables, changes)), changes)
    check_version("the scenario", tables.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return validate(Scenario, tables, "scenario", ".")


def side_by_side(scenario: Scenario) -> Scenario:
    """`scenario` with the methods that go past the paper as a variant, unless it has variants or hardware."""
    if scenario.compare or not scenario.bench.simulated:
        return scenario
    newer = {"estimation.method": "auto", "beamforming.method": "rate-search", "sounding.pilots": "auto"}
    if scenario.ste.file is None:
        newer["ste.method"] = "flat-beam"
    papers = all(
        getattr(scenario, stage) == getattr(Scenario(), stage) for stage in ("estimation", "beamforming")
    )
    name = scenario.name or "The paper's methods, improved" * papers
    return load_scenario(scenario, {"name": name, "compare": [{"name": "Newer methods", "set": newer}]})


def flattened(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables as dotted keys, so that they change single keys and not whole tables."""
    flat: dict[str, Any] = {}
    for key, value in overrides.items():
        if isinstance(value, Mapping) and value:
            flat |= {f"{key.lower()}.{inner}": item for inner, item in flattened(value).items()}
        else:
            flat[key.lower()] = value
    return flat


def _displaced(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, None]:
    """The keys that `changes` make obsolete."""
    keys = [other for pair in _ALTERNATIVES for key, other in (pair, pair[::-1]) if key in changes]
    for name in ("ste", "estimation", "beamforming"):
        key, method = f"{name}.method", tables.get(name, {}).get("method")
        if key in changes and str(changes[key]).lower() != method:
            keys.append(f"{name}.options")
    if "ste.method" in changes:
        keys.append("ste.file")
    if changes.get("surface.mask") is not None:
        keys += [f"surface.{key}" for key in ("rows", "dte_columns", "ste_columns", "arrangement")]
    if changes.get("coverage.bs_position_m") is not None:
        keys += [f"coverage.bs_{key}" for key in ("azimuth_deg", "zenith_deg", "distance_m")]
    if str(changes.get("channel.model", "room")).lower() != "room":
        keys += [f"channel.{key}" for key in ROOM_KEYS]
    return dict.fromkeys(keys)


def as_tables(scenario: Scenario) -> dict[str, Any]:
    """Every setting, defaults included, as plain tables."""
    return scenario.model_dump(mode="json", exclude_none=True)


def as_toml(scenario: Scenario) -> str:
    return tomli_w.dumps(as_tables(scenario))


def template_names() -> list[str]:
    return sorted(path.stem for path in _TEMPLATES.glob("*.toml"))


def template_path(name: str) -> Path:
    if name.lower() not in template_names():
        raise InputError(f"there is no template named '{name}': {suggest(name, template_names())}")
    return _TEMPLATES / f"{name.lower()}.toml"
