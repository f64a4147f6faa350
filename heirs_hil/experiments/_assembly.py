"""From a scenario to a bench and a controller."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from heirs_hil.algorithms import Beamformer, Estimator, Sounding, make_beamformer, make_estimator
from heirs_hil.common import InputError, Progress, limits, load_plugin, no_progress, require
from heirs_hil.control import Controller
from heirs_hil.devices import Bench, Surface
from heirs_hil.devices.simulated import simulated_bench
from heirs_hil.experiments._ste_phases import ste_for
from heirs_hil.model import from_dbm
from heirs_hil.scenario import Scenario
from heirs_hil.simulation import World

if TYPE_CHECKING:
    from heirs_hil.twin import Twin


def make_bench(scenario: Scenario) -> Bench:
    """The scenario's bench, not yet open."""
    if scenario.bench.backend == "simulated":
        return simulated_bench(scenario, ste_for(scenario))
    if scenario.bench.backend == "hardware":
        from heirs_hil.devices.hardware import hardware_bench

        return hardware_bench(scenario, ste_for(scenario))
    bench: Bench = load_plugin("benches", scenario.bench.backend, "back-end")(scenario, ste_for(scenario))
    return bench


def make_surface(scenario: Scenario) -> Surface:
    """The surface of [bench.surface] and [bench.wiring] alone, not yet open, for radios of one's own."""
    require("serial", "bench")
    from heirs_hil.devices.hardware import make_surface

    return make_surface(scenario)


def make_twin(scenario: Scenario) -> "Twin":
    """The scenario's bench, emulated. Inside `with make_twin(scenario) as twin`, use `twin.scenario`."""
    require("serial", "bench")
    from heirs_hil.twin import Twin

    return Twin(scenario, ste_for(scenario))


@contextmanager
def served(scenario: Scenario, twin: bool) -> Iterator[Scenario]:
    """The scenario, pointed at a twin for the length of the block if one is asked for."""
    if twin:
        with make_twin(scenario) as emulated:
            yield emulated.scenario
    else:
        yield scenario


def estimator_for(scenario: Scenario) -> Estimator:
    return make_estimator(scenario.estimation.method, scenario.estimation.options)


def beamformer_for(scenario: Scenario) -> Beamformer:
    settings = scenario.beamforming
    return make_beamformer(settings.method, settings.options, power_model=scenario._power_model())


def check_methods(scenario: Scenario) -> None:
    """Refuse at once what the methods would refuse only after the STEs are designed and the pilots sent."""
    layout, link, sounding = scenario.layout(), scenario.link, scenario.sounding
    beamformer_for(scenario)
    most = (
        (sounding.most_pilots or link.coherence_slots // 2) if sounding.pilots == "auto" else sounding.pilots
    )
    if isinstance(estimator := estimator_for(scenario), Estimator) and layout.dte_count:
        estimator.check(
            Sounding(
                users=link.users,
                slots=min(most, limits.SLOTS) // link.users,
                elements=layout.dte_count,
                ue_antennas=link.ue_antennas,
                levels=2**scenario.surface.bits,
                one_hot=sounding.one_hot,
                bs_antennas=link.bs_antennas,
                layout=layout,
            )
        )


def make_controller(scenario: Scenario, bench: Bench, *, progress: Progress = no_progress) -> Controller:
    """A controller for `bench`, with the scenario's methods and powers."""
    pilot_power, transmit_power, noise_power = powers(scenario)
    return Controller(
        bench,
        estimator=estimator_for(scenario),
        beamformer=beamformer_for(scenario),
        layout=scenario.layout(),
        ste=ste_for(scenario),
        gamma=scenario.gamma(),
        pilot_power=pilot_power,
        transmit_power=transmit_power,
        noise_power=noise_power,
        streams=scenario.link.streams,
        coherence_slots=scenario.link.coherence_slots,
        reference_interval=scenario.bench._reference_interval(),
        seed=scenario._seed_for("sounding"),
        progress=progress,
    )


def powers(scenario: Scenario) -> tuple[float, float | None, float | None]:
    """Pilot, downlink and noise power in W. Only a simulated world can turn a PNR or an SNR into watts."""
    link = scenario.link
    if scenario.bench.backend == "simulated":
        watts = World(scenario, ste_for(scenario)).powers
        return watts.pilot, watts.transmit, watts.noise
    if link.pilot_power_dbm is None or link.snr_db is not None:
        raise InputError(
            "the path gains of a real bench are not known: give link.pilot_power_dbm, "
            "and link.transmit_power_dbm in place of link.snr_db"
        )
    transmit, noise = (
        None if dbm is None else from_dbm(dbm) for dbm in (link.transmit_power_dbm, link.noise_dbm)
    )
    return from_dbm(link.pilot_power_dbm), transmit, noise
