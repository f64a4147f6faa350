"""The warnings that a summary keeps, and those that the caller sees."""

import warnings

import pytest

from heirs_hil import HeirsWarning
from heirs_hil.common import noted_warnings
from heirs_hil.experiments import load_scenario, run_scenario
from support.studies import SMALL


def test_each_is_noted_once_and_passed_on_at_once():
    with warnings.catch_warnings(record=True, action="always") as seen:
        with noted_warnings() as outer, noted_warnings() as inner:
            for _ in range(2):
                warnings.warn("ours", HeirsWarning, stacklevel=1)
            warnings.warn("theirs", RuntimeWarning, stacklevel=1)
            assert [str(warning.message) for warning in seen] == ["ours", "theirs"]
            with warnings.catch_warnings(action="ignore"):
                warnings.warn("expected by the code inside", HeirsWarning, stacklevel=1)
        assert outer == inner == ["ours"]


def test_the_callers_filters_still_apply():
    with warnings.catch_warnings(action="error"):
        with noted_warnings(), pytest.raises(HeirsWarning):
            warnings.warn("raised", HeirsWarning, stacklevel=1)
        warnings.filterwarnings("ignore", module=__name__)
        with noted_warnings() as noted:
            warnings.warn("hidden", HeirsWarning, stacklevel=1)
    assert noted == ["hidden"]


def test_a_run_keeps_its_warnings_for_the_report_when_the_program_hides_them():
    with warnings.catch_warnings(action="ignore"):
        summary = run_scenario(load_scenario(load_scenario(None, SMALL), {"link.pnr_db": -30})).summary
    assert any("is not reported" in warning for warning in summary["warnings"])
