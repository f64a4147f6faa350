"""Options, sizes and names that a method must refuse with one error, before any work."""

import inspect
import math
import re

import numpy as np
import pytest

from heirs_hil import InputError, Layout
from heirs_hil.algorithms import (
    AutoEstimator,
    CsEst,
    DsdMo,
    Estimator,
    GridlessPaths,
    LeastSquares,
    RateSearch,
    SharedLowRank,
    Sounding,
)
from heirs_hil.algorithms._method_registry import BEAMFORMERS, DESIGNERS, ESTIMATORS, make_estimator
from heirs_hil.common._plugins import load_plugin
from support.command import refusal

NUMBERS = [math.nan, math.inf, -math.inf, -1, 1e300, 1j, np.float32("nan")]
HUGE = [10**13, 10**400]
OPTIONS = [
    (kind, parameter)
    for kind in (ESTIMATORS | BEAMFORMERS | DESIGNERS).values()
    for parameter in inspect.signature(kind).parameters.values()
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kind", "option"), OPTIONS, ids=lambda item: getattr(item, "name", None))
def test_every_option_refuses_nonsense_by_name(kind, option):
    values = [*NUMBERS, "nonsense", "", b"1", object(), [], [[1], [1, 2]], np.ones((2, 2)), {"a": 1}]
    values += [[value] for value in (*NUMBERS, *HUGE, "1", None)]
    values += [{0: value} for value in (math.nan, math.inf, 0.5, 10**400, "on", None)]
    values += [] if option.name == "seed" else HUGE  # A seed of any size is valid.
    values += [] if option.annotation is bool else [True]
    values += [] if option.default is None else [None]
    values += [] if "float" in str(option.annotation) else [1.5]
    for value in values:
        with pytest.raises(InputError, match=re.escape(option.name)):
            kind(**{option.name: value})


def test_options_in_the_forms_that_files_give_are_taken():
    RateSearch(stuck={"3": 1, np.int64(4): 0.0}, weights=np.array([1, 0]), starts=np.int32(2))
    LeastSquares(ridge=np.float32(0.5), orthogonal=1)


def sounding(**changes):
    sizes = {"users": 3, "slots": 50, "elements": 24, "ue_antennas": 6, "bs_antennas": 12, "layout": Layout()}
    return Sounding(**sizes | changes)


@pytest.mark.parametrize(
    ("estimator", "changes", "cause"),
    [
        *((kind(), {"slots": 6}, "at least 21") for kind in ESTIMATORS.values()),
        (AutoEstimator(), {"slots": 10**6}, "slots exceed"),
        (DsdMo(), {"elements": 2050}, "2,050 DTEs exceed"),
        (DsdMo(bs_rank=13), {}, "at most 12"),
        (DsdMo(static_rank=7), {"bs_antennas": None}, "at most 6"),
        (CsEst(), {"layout": None}, "needs the surface's layout"),
        (CsEst(), {"layout": Layout(6, 4, 400)}, "2,424 sites exceed"),
        (CsEst(ue_paths=7), {}, "at most 6"),
        (CsEst(surface_grid=10**4), {}, "lower surface_grid"),
        (GridlessPaths(), {"layout": None}, "needs the surface's layout"),
        (LeastSquares(orthogonal=True), {}, "needs 576 pilots"),
        (SharedLowRank(solver="plain"), {"elements": 4096}, 'solver="fast"'),
    ],
)
def test_check_refuses_before_any_reading(estimator, changes, cause):
    with pytest.raises(InputError, match=cause):
        estimator.check_sounding(sounding(**changes))


def test_check_accepts_what_can_be_estimated():
    class Own(Estimator):
        def estimate(self, capture):
            raise NotImplementedError

    Own().check_sounding(sounding(slots=1))
    GridlessPaths(static="tied").check_sounding(sounding())
    for kind in ESTIMATORS.values():
        kind().check_sounding(sounding())
        kind().check_sounding(sounding(slots=2, first_slot=12))


def test_plug_ins_match_in_any_letter_case(tmp_path, monkeypatch):
    groups = ("estimators", "beamformers", "designers", "surfaces", "benches")
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1\n")
    points = "MyEst = heirs_hil.algorithms:CsEst\nTwice = math:sin\ntwice = math:cos\n"
    (info / "entry_points.txt").write_text("".join(f"[heirs_hil.{group}]\n{points}" for group in groups))
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("MyEst", "myest", "MYEST"):
        assert isinstance(make_estimator(name, {}), CsEst)
        assert all(load_plugin(group, name, "plug-in") is CsEst for group in groups)
    with pytest.raises(InputError, match="math:sin and math:cos"):
        make_estimator("twice", {})


@pytest.mark.parametrize("table", ["estimation", "beamforming", "ste"])
def test_nan_in_a_scenarios_options_gets_one_line(tmp_path, table):
    option = {"estimation": "ridge", "beamforming": "tolerance", "ste": "starts"}[table]
    changes = ("--set", "estimation.method=least-squares", "--set", f"{table}.options={{{option}=nan}}")
    assert f"{option} is nan" in refusal("run", "-o", tmp_path / "run", *changes)
