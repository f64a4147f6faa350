"""Instrument drivers from the [bench] table."""

import math
from typing import Any

import numpy as np

from heirs_drivers.instruments import Instrument, Link
from heirs_hil.common import InputError, require
from heirs_hil.devices._bench_settings import (
    AnalyserSection,
    GeneratorSection,
    SpectrumAnalyserSection,
    SwitchSection,
    VnaSection,
)
from heirs_hil.devices._bench_setup import BenchSetup
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.devices.hardware._iq_pilot import PERIOD, PILOT_TONES, waveform


def check_radios(setup: BenchSetup) -> None:
    """Raise an error if these instruments cannot act as the link's base station and users."""
    bench = setup.settings
    tables = ("vna", "generator", "analyser", "spectrum_analyser", "radio")
    radios = [name for name in tables if getattr(bench, name)]
    if radios not in (["vna"], ["generator", "analyser"], ["generator", "spectrum_analyser"], ["radio"]):
        raise InputError(
            "a bench needs either [bench.vna], or [bench.generator] with [bench.analyser] or with "
            "[bench.spectrum_analyser], or [bench.radio]: start from 'heirs init FILE --template bench-vna'"
        )
    if bench.spectrum_analyser and setup.tones_hz:
        raise InputError(
            "a spectrum analyser bench measures one frequency: remove link.tones and link.span_mhz, and any "
            "--span-mhz"
        )
    checked_pilot_power_dbm(setup)
    if bench.radio:
        if bench.bs_switch or bench.ue_switch:
            raise InputError("the driver of [bench.radio] moves its own switches: remove the switch's table")
        return
    ends = (
        ("bs", setup.bs_antennas, "link.bs_antennas", bench.bs_switch),
        ("ue", setup.users * setup.ue_antennas, "link.users times link.ue_antennas", bench.ue_switch),
    )
    for end, wanted, key, switch in ends:
        ports = len(getattr(bench.vna, f"{end}_ports")) if bench.vna else 1
        positions = len(switch.channels) if switch else 1
        if ports * positions != wanted:
            raise InputError(
                f"{key} is {wanted}, but {ports} port(s) times {positions} switch position(s) make "
                f"{ports * positions}: change the number of antennas, the ports or "
                f"bench.{end}_switch.channels"
            )
    if bench.analyser and bench.bs_switch and bench.ue_switch:
        raise InputError(
            "separate I/Q captures have no common phase reference, so arrays at both ends cannot be "
            "measured: switch one end only, or use a network analyser"
        )


def make_instrument(setup: BenchSetup, name: str, links: dict[str, Link]) -> Instrument:
    """Create the driver of [bench.`name`] without opening it. Switches in one box share one of `links`."""
    require("pyvisa", "bench")
    table = setup.settings.instruments()[name]
    if not table.address:
        raise InputError(f"bench.{name}.address is empty: give its VISA resource, or pass --twin")
    with translated(name):
        line = table.model_dump(include={"timeout_s", "block_newline", "rename"})
        link = Link(table.address, library=setup.settings.visa_library, **line)
        if isinstance(table, SwitchSection):
            link = links.setdefault(table.address, link)
        instrument: Any = setup.drivers[name].make(
            link, attempts=setup.settings.attempts, **_role(setup, table)
        )
        if isinstance(table, VnaSection):
            instrument.select(table.bs_ports, table.ue_ports[0])
    made: Instrument = instrument
    return made


def _role(setup: BenchSetup, table: object) -> dict[str, Any]:
    """The arguments that every dialect of this kind of instrument takes."""
    if isinstance(table, SwitchSection):
        return {"routes": table.channels, "settle_s": table.settle_s}
    tuning = {"frequency_hz": setup.layout.frequency_hz}
    if isinstance(table, AnalyserSection):
        own = table.model_dump(include={"reference_level_dbm", "external_reference", "reset"})
        return tuning | own | {"sample_rate_hz": _sample_rate_hz(setup)}
    if isinstance(table, SpectrumAnalyserSection):
        sweep = table.model_dump(include={"resolution_bandwidth_hz", "sweep_time_s", "reference_level_dbm"})
        return tuning | sweep | table.model_dump(include={"external_reference", "reset"})
    source = tuning | {
        "power_dbm": checked_pilot_power_dbm(setup),
        "max_power_dbm": setup.settings.max_power_dbm,
    }
    if isinstance(table, GeneratorSection):
        own = table.model_dump(include={"external_reference", "reset"})
        samples = np.ones(1, complex) if setup.settings.spectrum_analyser else waveform()
        return source | own | {"waveform": samples, "sample_rate_hz": _sample_rate_hz(setup)}
    if isinstance(table, VnaSection):
        band = {"span_hz": tones[-1] - tones[0], "points": len(tones)} if (tones := setup.tones_hz) else {}
        return source | table.model_dump(include={"if_bandwidth_hz", "points", "reset"}) | band
    raise TypeError(table)


def checked_pilot_power_dbm(setup: BenchSetup) -> float:
    if setup.pilot_power_dbm is None:
        raise InputError(
            "the path gain of a bench is not known, so a PNR cannot set the pilot power: give "
            "link.pilot_power_dbm"
        )
    if setup.pilot_power_dbm > setup.settings.max_power_dbm:
        raise InputError(
            f"link.pilot_power_dbm is {setup.pilot_power_dbm:g}, above bench.max_power_dbm of "
            f"{setup.settings.max_power_dbm:g}: lower the pilot power or raise the limit"
        )
    return setup.pilot_power_dbm


def _sample_rate_hz(setup: BenchSetup) -> float:
    chosen = setup.settings.analyser.sample_rate_hz if setup.settings.analyser else None
    return pilot_sample_rate_hz(setup, chosen, "bench.analyser") or (10e6 if setup.bursts else 500e3)


def pilot_sample_rate_hz(setup: BenchSetup, chosen: float | None, table: str) -> float | None:
    """Return the sample rate that puts the pilot on a wideband link's tones, or else the one in `table`."""
    if not setup.tones_hz:
        return chosen
    needed = (setup.tones_hz[-1] - setup.tones_hz[0]) * PERIOD / float(np.ptp(PILOT_TONES))
    if chosen and not math.isclose(chosen, needed, rel_tol=1e-6):
        raise InputError(
            f"link.span_mhz needs {needed:g} samples/s, not {chosen:g}: remove {table}.sample_rate_hz"
        )
    return round(needed, 3)
