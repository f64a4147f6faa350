"""The one place where a scenario becomes objects."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from heirs_hil.algorithms import (
    Beamformer,
    BlindSearch,
    Estimator,
    Sounding,
    make_beamformer,
    make_estimator,
    make_search,
)
from heirs_hil.common import Array, InputError, Progress, limits, load_plugin, no_progress, require
from heirs_hil.control import Controller
from heirs_hil.devices import DEFAULT_ATTEMPTS, Bench, BenchSetup, Surface, Turntable
from heirs_hil.devices.hardware import HardwareBench, surface_of
from heirs_hil.devices.simulated import SimulatedTurntable, bench_in
from heirs_hil.drivers import choose_driver
from heirs_hil.experiments._released_surfaces import released_surface_driver
from heirs_hil.experiments._ste_phases import ste_for
from heirs_hil.model import from_dbm
from heirs_hil.scenario import Scenario, load_scenario
from heirs_hil.simulation import LinkLevels, World, WorldSetup
from heirs_hil.twin import Twin


class Assembly:
    """The objects of one run. Its STEs are designed once, and it has one world.

    Attributes:
        knows_truth: whether the readings come from `world`, in simulation or through a twin. Only then
            can the results be scored.
    """

    def __init__(self, scenario: Scenario, ste: Array | None = None) -> None:
        self.scenario, self.knows_truth = scenario, scenario.bench.simulated
        self._given_ste = ste

    @cached_property
    def ste(self) -> Array:
        return ste_for(self.scenario) if self._given_ste is None else self._given_ste

    @cached_property
    def world(self) -> World:
        scenario, link = self.scenario, self.scenario.link
        setup = WorldSetup(
            layout=scenario.layout(),
            areas=tuple(scenario.areas()),
            stated=scenario.coverage.placement(link.users),
            **link.model_dump(include={"users", "bs_antennas", "ue_antennas"}),
            seeds=scenario.seeds,
            settings=scenario.channel,
        )
        source = choose_driver("channel", scenario.channel.model, scenario.channel.options).make(setup)
        stated = link.model_dump(include={"pilot_power_dbm", "pnr_db", "transmit_power_dbm", "snr_db"})
        levels = LinkLevels(noise_power=link.noise_power, **stated)
        slot_s = 1 / link.bandwidth_hz
        return World(
            setup,
            source,
            scenario.impairments,
            levels,
            ste=self.ste,
            gamma=scenario.gamma,
            slot_s=slot_s,
            tones_hz=scenario.tones_hz(),
        )

    @cached_property
    def bench_setup(self) -> BenchSetup:
        scenario, settings = self.scenario, self.scenario.bench
        board = settings.surface
        drivers = {
            "surface": released_surface_driver(scenario)
            or choose_driver("bench.surface", board.driver, board.options)
        }
        for name, table in settings.instruments().items():
            drivers[name] = choose_driver(f"bench.{name}", table.driver, table.options)
        turntable = settings.turntable_settings
        drivers["turntable"] = choose_driver("bench.turntable", turntable.driver, turntable.options)
        link = scenario.link.model_dump(include={"users", "bs_antennas", "ue_antennas", "pilot_power_dbm"})
        return BenchSetup(
            layout=scenario.layout(),
            bits=scenario.surface.bits,
            **link,
            tones_hz=scenario.tones_hz(),
            settings=settings,
            drivers=drivers,
        )

    def bench(self) -> Bench:
        """Create the bench, without opening it."""
        bench = self._back_end()
        if self.scenario.bench.reads_only_power:
            bench.base_station.power_only = True
        return bench

    def _back_end(self) -> Bench:
        settings = self.scenario.bench
        if settings.simulated:
            return bench_in(self.world, one_hot=self.scenario.sounding.one_hot)
        if settings.backend == "hardware":
            return HardwareBench(self.bench_setup)
        bench: Bench = load_plugin("benches", settings.backend, "back-end")(self.scenario, self.ste)
        if bench.attempts_per_block == DEFAULT_ATTEMPTS:
            bench.attempts_per_block = settings.attempts
        return bench

    def turntable(self) -> Turntable:
        """Create the turntable, without opening it. A twin simulates one whose driver has no emulator."""
        bench, settings = self.scenario.bench, self.scenario.bench.turntable_settings
        if bench.simulated or (self.knows_truth and not self.bench_setup.drivers["turntable"].emulator):
            return SimulatedTurntable(self.world, with_feed=settings.with_feed)
        driver = self.bench_setup.drivers["turntable"]
        if bench.twin.active and not driver.emulator and settings.driver != "operator":
            raise InputError(
                f"the twin has no model of the turntable driver '{settings.driver}', so the real table would "
                "turn: pass --twin, or register an emulator with that driver"
            )
        turntable: Turntable = driver.make(self.bench_setup)
        return turntable

    @contextmanager
    def served(self, twin: bool) -> Iterator["Assembly"]:
        """This assembly, or if `twin` is set, one whose bench is emulated for the length of the block."""
        if not twin:
            yield self
            return
        with ScenarioTwin(self) as emulated:
            on_twin = Assembly(emulated.scenario, self.ste)
            on_twin.world, on_twin.knows_truth = self.world, True
            yield on_twin

    def estimator(self) -> Estimator:
        return make_estimator(self.scenario.estimation.method, self.scenario.estimation.options)

    def search(self) -> BlindSearch | None:
        name = self.scenario.sounding.search
        return None if name is None else make_search(name, areas=self.scenario.areas())

    def beamformer(self) -> Beamformer:
        settings = self.scenario.beamforming
        return make_beamformer(settings.method, settings.options, power_model=self.scenario.power_model())

    def check_methods(self) -> None:
        """Refuse at once what the methods would refuse only after the design and the sounding."""
        scenario, layout, link = self.scenario, self.scenario.layout(), self.scenario.link
        self.beamformer()
        if isinstance(estimator := self.estimator(), Estimator) and layout.dte_count and not self.search():
            estimator.check_sounding(
                Sounding(
                    slots=min(scenario.most_pilots, limits.SLOTS) // link.users,
                    elements=layout.dte_count,
                    levels=2**scenario.surface.bits,
                    one_hot=scenario.sounding.one_hot,
                    layout=layout,
                    power_only=scenario.bench.reads_only_power,
                    **link.model_dump(include={"users", "bs_antennas", "ue_antennas"}),
                )
            )

    def controller(self, bench: Bench, progress: Progress = no_progress) -> Controller:
        scenario = self.scenario
        pilot_power, transmit_power, _ = self.powers()
        tones_hz = bench.wideband_tones_hz()
        if scenario.tones_hz() and tones_hz is None:
            raise InputError("this bench measures one frequency only: remove link.tones and link.span_mhz")
        if tones_hz and scenario.surface.reflections_file is not None:
            gamma = np.column_stack([scenario.gamma(tone) for tone in tones_hz])
        else:
            gamma = scenario.gamma()
        return Controller(
            bench,
            estimator=self.estimator(),
            beamformer=self.beamformer(),
            search=self.search(),
            layout=scenario.layout(),
            ste=self.ste,
            gamma=gamma,
            pilot_power=pilot_power,
            transmit_power=transmit_power,
            noise_power=self.noise_power(bench),
            streams=scenario.link.streams,
            coherence_slots=scenario.link.coherence_slots,
            reference_interval=scenario.bench.slots_between_references,
            seed=scenario.seeds.seed_for("sounding"),
            progress=progress,
        )

    def noise_power(self, bench: Bench) -> float | None:
        """The stated noise in W, or None if the bench's levels are not in dBm. The readings then give it."""
        return self.powers()[2] if bench.base_station.reading_level_unit == "dBm" else None

    def powers(self) -> tuple[float, float | None, float | None]:
        """Pilot, downlink and noise power in W. Only a simulated world turns a PNR or SNR into watts."""
        link = self.scenario.link
        if self.scenario.bench.simulated:
            watts = self.world.powers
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


class ScenarioTwin(Twin):
    """A twin that also gives the scenario which points at it."""

    def __init__(self, assembly: Assembly) -> None:
        require("serial", "bench")
        super().__init__(assembly.bench_setup, assembly.world, assembly.scenario.seeds)
        self._scenario = assembly.scenario

    @property
    def scenario(self) -> Scenario:
        """The scenario with this twin's addresses."""
        changes: dict[str, Any] = {"backend": "hardware", "visa_library": "@py", "twin.active": True}
        # These describe the quirks of a real instrument, which its emulation does not share.
        for name in self.instruments:
            changes |= {f"{name}.rename": None, f"{name}.block_newline": None}
        return load_scenario(self._scenario, {"bench": changes} | self.addresses)


def make_bench(scenario: Scenario) -> Bench:
    """Create the scenario's bench. Open it with `with make_bench(scenario) as bench`."""
    return Assembly(scenario).bench()


def make_surface(scenario: Scenario) -> Surface:
    """Create only the surface of `[bench.surface]` and `[bench.wiring]`, to use with your own radios.

    The surface is not open yet. A `Bench` opens it.
    """
    return surface_of(Assembly(scenario).bench_setup)


def make_twin(scenario: Scenario) -> ScenarioTwin:
    """Create the twin, which emulates the devices of the scenario's bench.

    Start it with `with make_twin(scenario) as twin`. Inside that block, `twin.scenario` is a copy of the
    scenario with the addresses of the emulated devices. Pass it to `make_bench`.
    """
    return ScenarioTwin(Assembly(scenario))


def make_controller(scenario: Scenario, bench: Bench, *, progress: Progress = no_progress) -> Controller:
    """Create a controller with the scenario's methods and powers.

    Args:
        scenario: The settings.
        bench: The bench to drive. It must be open when the controller measures.
        progress: Called with the name of a stage, the steps done and the total number of steps.
    """
    return Assembly(scenario).controller(bench, progress)


def simulated_bench(scenario: Scenario, ste: Array) -> Bench:
    """The entry point "simulated" of `heirs_hil.benches`, for back-ends that build on it."""
    return bench_in(Assembly(scenario, ste).world, one_hot=scenario.sounding.one_hot)


def hardware_bench(scenario: Scenario, ste: Array) -> Bench:
    """The entry point "hardware" of `heirs_hil.benches`. The STEs are whatever was printed."""
    return HardwareBench(Assembly(scenario, ste).bench_setup)
