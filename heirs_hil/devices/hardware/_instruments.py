"""Instrument drivers from the [bench] table."""

from typing import Any

from heirs_drivers import instruments as drivers
from heirs_hil.common import InputError, require
from heirs_hil.devices.hardware import _iq_pilot
from heirs_hil.devices.hardware._driver_failures import translated
from heirs_hil.scenario import AnalyserSection, GeneratorSection, Scenario, SwitchSection, VnaSection


def check_radios(scenario: Scenario) -> None:
    """Refuse a set of instruments that cannot play the scenario's radios."""
    bench, link = scenario.bench, scenario.link
    radios = [name for name in ("vna", "generator", "analyser") if getattr(bench, name)]
    if radios not in (["vna"], ["generator", "analyser"]):
        raise InputError(
            "a bench needs either [bench.vna], or [bench.generator] with [bench.analyser]: "
            "start from 'heirs init FILE --template bench-vna'"
        )
    pilot_power_dbm(scenario)
    ends = (
        ("bs", link.bs_antennas, "link.bs_antennas", bench.bs_switch),
        ("ue", link.users * link.ue_antennas, "link.users times link.ue_antennas", bench.ue_switch),
    )
    for end, wanted, key, switch in ends:
        ports = len(getattr(bench.vna, f"{end}_ports")) if bench.vna else 1
        positions = len(switch.channels) if switch else 1
        if ports * positions != wanted:
            raise InputError(
                f"{key} is {wanted}, but {ports} port(s) times {positions} switch position(s) make "
                f"{ports * positions}: change it, the ports or bench.{end}_switch.channels"
            )
    if bench.analyser and bench.bs_switch and bench.ue_switch:
        raise InputError(
            "separate I/Q captures share no phase, so arrays at both ends cannot be measured: "
            "switch one end only, or use a network analyser"
        )


def pilot_power_dbm(scenario: Scenario) -> float:
    if scenario.link.pilot_power_dbm is None:
        raise InputError("a bench has no known path gain to set a PNR by: give link.pilot_power_dbm")
    if scenario.link.pilot_power_dbm > scenario.bench.max_power_dbm:
        raise InputError(
            f"link.pilot_power_dbm is {scenario.link.pilot_power_dbm:g}, above bench.max_power_dbm of "
            f"{scenario.bench.max_power_dbm:g}: lower the one or raise the other"
        )
    return scenario.link.pilot_power_dbm


def sample_rate_hz(scenario: Scenario) -> float:
    chosen = scenario.bench.analyser and scenario.bench.analyser.sample_rate_hz
    return chosen or (10e6 if scenario.bench._bursts() else 500e3)


def make_instrument(scenario: Scenario, name: str, links: dict[str, drivers.Link]) -> drivers.Instrument:
    """The unopened driver of [bench.`name`]. Switches in one box share their entry in `links`."""
    require("pyvisa", "bench")
    bench = scenario.bench
    section = bench._instruments()[name]
    if not section.address:
        raise InputError(f"bench.{name}.address is empty: give its VISA resource, or pass --twin")
    with translated(name):
        link = drivers.Link(
            section.address,
            timeout_s=section.timeout_s,
            library=bench.visa_library,
            block_newline=section.block_newline,
            rename=section.rename,
        )
        if isinstance(section, SwitchSection):
            link = links.setdefault(section.address, link)
            return drivers.SWITCHES[section.driver](
                link, routes=section.channels, settle_s=section.settle_s, attempts=bench.attempts
            )
        tuning: dict[str, Any] = {"frequency_hz": scenario.frequency_ghz * 1e9, "attempts": bench.attempts}
        if isinstance(section, AnalyserSection):
            own = section.model_dump(include={"reference_level_dbm", "external_reference", "reset"})
            return drivers.SIGNAL_ANALYSERS[section.driver](
                link, sample_rate_hz=sample_rate_hz(scenario), **(tuning | own)
            )
        source: dict[str, Any] = tuning | {
            "power_dbm": pilot_power_dbm(scenario),
            "max_power_dbm": bench.max_power_dbm,
        }
        if isinstance(section, GeneratorSection):
            own = section.model_dump(include={"external_reference", "reset"})
            return drivers.GENERATORS[section.driver](
                link, waveform=_iq_pilot.waveform(), sample_rate_hz=sample_rate_hz(scenario), **(source | own)
            )
        if not isinstance(section, VnaSection):
            raise TypeError(section)
        own = section.model_dump(include={"if_bandwidth_hz", "points", "reset"})
        vna = drivers.NETWORK_ANALYSERS[section.driver](link, **(source | own))
        vna.select(section.bs_ports, section.ue_ports[0])
        return vna
