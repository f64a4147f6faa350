"""Simulated draws for the benchmarks. Seeds count from 0; the methods were tuned on seeds from 1,000,000."""

import warnings
from pathlib import Path

from heirs_hil import HeirsWarning
from heirs_hil.experiments import Assembly, load_scenario, make_bench, make_controller
from heirs_hil.scenario import template_path

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
ONE_ANTENNA = {"link.users": 1, "link.bs_antennas": 1, "link.ue_antennas": 1}

warnings.simplefilter("ignore", HeirsWarning)


def scenario_of(seed, settings):
    """The paper's scenario with these changes; the factory's if they name a folder."""
    template = template_path("factory") if "channel.folder" in settings else None
    return load_scenario(template, {**settings, "seed": seed})


def world_of(scenario):
    return Assembly(scenario).world


def sounded(scenario, pilots):
    """A capture taken through the simulated devices, on the schedule of the scenario's estimator."""
    with make_bench(scenario) as bench:
        return make_controller(scenario, bench).sound(pilots)
