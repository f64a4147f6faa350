"""Scenarios for the software radios, and the skipping of their tests where a library is missing."""

import ctypes.util
import importlib.util

import pytest

from heirs_hil import HeirsError
from heirs_hil.experiments import load_scenario
from heirs_hil.scenario import template_path
from heirs_hil.twin.radios._soapy_module import load_soapy_module
from support.benches import QUICK

NARROW = {"link.tones": None, "link.span_mhz": None}
NO_BURSTS = {"bench.surface.burst": False}
TWO_RADIOS = {"bench.radio.options.ue_address": ""}
# Without bursts, nothing can follow a wandering phase.
TWO_ON_ONE_PHASE = TWO_RADIOS | {"bench.twin.radio_wander_deg": 0}

WRONG = 0.1
"""Of the patterns' mean effect. The radios' flaws stay below it. Another pattern's reading is near 1.4."""


def radio_scenario(template, changes=None):
    """A template in its own room, without noise and on the quickest methods."""
    return load_scenario(template_path(template), QUICK | (changes or {}))


def calibrated(template):
    """The true calibration of the twin's radios."""
    sent_dbm = {"bench-pluto": 5.0, "bench-soapy": -75.0}[template]
    return {"bench.radio.options.tx_full_scale_dbm": sent_dbm, "bench.radio.options.rx_full_scale_dbm": -5.0}


def need_libraries(template):
    if template == "bench-soapy":
        try:
            load_soapy_module()
        except HeirsError as error:
            if "does not compile" in str(error) or "cannot load" in str(error):
                raise
            pytest.skip(f"needs python3-soapysdr, libsoapysdr-dev and g++: {error}")
    elif not importlib.util.find_spec("adi"):
        pytest.skip("needs pyadi-iio")
    elif not ctypes.util.find_library("iio"):
        pytest.skip("needs libiio0")
