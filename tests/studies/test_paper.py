"""The paper's studies, and the judging of its claims on invented results whose verdicts are known."""

import csv
import math
from contextlib import nullcontext

import numpy as np
import pytest

from heirs_hil import InputError
from heirs_hil.cli._study_commands import paper, report
from heirs_hil.experiments import load_scenario
from heirs_hil.studies import _paper_figures, _sweep
from heirs_hil.studies._paper_claims import CLAIMS, Claim, Means, judge, weigh
from heirs_hil.studies._study_file import load_study
from heirs_hil.studies._study_grid import StudyGrid
from heirs_hil.studies._sweep_outputs import as_dataset
from heirs_hil.studies._trial import Job, run_job

RATE = "effective_sum_rate_bps_hz"


def grid_of(figure):
    return StudyGrid(load_study(_paper_figures.study_path(figure)), optional=True)


def as_the_paper_says(keys):
    """Metrics with the shapes that the paper describes."""
    pilots, paths = keys.get("sounding.pilots", 150), keys.get("channel.bs_paths", 3)
    pnr = keys.get("link.pnr_db", 15)
    system = "IRS" if "surface.dte_columns" in keys else "SIRS" if "surface.arrangement" in keys else "HE-IRS"
    error = -pnr - 10 * math.log10(pilots / 100) + 17 * min(1, (90 / pilots) ** 3) + 6 * (system == "IRS")
    if keys.get("estimation.method") == "cs-est":
        error = -6 + 100 / pilots
    if rank := keys.get("estimation.options.bs_rank"):
        error += 5 * max(0, paths - rank) - 0.2 * paths
    peak, best, efficiency = {"IRS": (15, 210, 6), "HE-IRS": (14, 150, 7), "SIRS": (11, 120, 5)}[system]
    rate = peak + keys.get("link.transmit_power_dbm", 30) - abs(pilots - best) / 100
    return {
        "cascade_nmse_db": error,
        "static_nmse_db": error,
        RATE: rate - (keys.get("ste.method") == "random"),
        "perfect_csi_effective_sum_rate_bps_hz": 50 - pilots / 100,
        "energy_efficiency_bps_hz_w": efficiency,
        "pilot_slots": pilots,
    }


def invented(jobs, sign=1):
    for job in jobs:
        shared = math.sin(job.seed)
        metrics = {name: sign * value + shared for name, value in as_the_paper_says(job.scenario).items()}
        yield {"point": job.point, "seed": job.seed, "metrics": metrics}


@pytest.fixture
def figure_data(tmp_path, monkeypatch):
    monkeypatch.setattr(_sweep, "write_outputs", lambda *_: None)

    def make(figure, runner=invented, trials=20):
        sweep = _sweep.Sweep(
            load_study(_paper_figures.study_path(figure)), tmp_path / str(figure), trials, False, True
        )
        return as_dataset(sweep.run(runner, lambda *_: None))

    return make


def test_every_claim_holds_on_results_that_follow_the_paper(figure_data):
    findings = judge({figure: figure_data(figure) for figure in _paper_figures.FIGURES})
    assert [finding.cells() for finding in findings if finding.verdict != "holds"] == []
    assert len(findings) == len(CLAIMS)


def test_every_claim_can_fail(figure_data):
    def contrary(jobs):
        """The signs turned, and what no sign can undo changed as well."""
        for job, record in zip(jobs := list(jobs), invented(jobs, sign=-1), strict=True):
            keys, metrics = job.scenario, record["metrics"]
            pilots = keys.get("sounding.pilots", 150)
            metrics[RATE] += 100
            if keys.get("estimation.method") == "cs-est":
                pnr = keys["link.pnr_db"]
                metrics["cascade_nmse_db"] = -pnr - pilots / 100 * (pnr - 10)
            if "channel.bs_paths" not in keys and pilots == 60:
                metrics["cascade_nmse_db"] -= 9
            for name in ("cascade_nmse_db", "static_nmse_db"):
                metrics[name] += 3 * (keys.get("surface.ste_columns") == 8)
            yield record

    findings = judge({figure: figure_data(figure, contrary) for figure in _paper_figures.FIGURES})
    assert [finding.cells() for finding in findings if finding.verdict != "fails"] == []


def test_a_verdict_needs_the_whole_interval_and_enough_trials(figure_data):
    data = figure_data(5, trials=100)
    values = data[RATE].sel(system="IRS", methods="paper").values
    mean, reach = values.mean(), 1.96 * values.std() / 10

    def finding(above, data=data):
        return weigh(Claim(5, "", "", lambda means: means(RATE, "IRS", "paper"), above), Means(data))

    assert finding(0).measured == pytest.approx((mean, mean - reach, mean + reach), abs=0.1 * reach)
    verdicts = [finding(mean + step * reach).verdict for step in (-1.2, -0.8, 0.8, 1.2)]
    assert verdicts == ["holds", "undecided", "undecided", "fails"]
    assert finding(0, data.isel(trial=slice(19))).verdict == "too few trials"


def test_the_studies_have_the_papers_surfaces_and_powers():
    def elements(point):
        layout = load_scenario(None, point.scenario).layout()
        return point.at[0], (layout.dte_count, layout.ste_count)

    assert dict(map(elements, grid_of(2).points)) == {"24+24": (24, 24), "24+48": (24, 48), "48+24": (48, 24)}
    systems = {"HE-IRS": (24, 24), "IRS": (48, 0), "SIRS": (24, 0)}
    for figure in (3, 4, 5):
        assert systems.items() <= dict(map(elements, grid_of(figure).points)).items()
    for keys in (point.scenario for point in grid_of(4).points):
        assert keys["link.pilot_power_dbm"] == keys["link.transmit_power_dbm"] + 15


@pytest.mark.parametrize("figure", _paper_figures.FIGURES)
def test_the_last_point_of_each_study_runs(figure):
    record = run_job(Job("last", 0, grid_of(figure).points[-1].scenario))
    assert record.get("error") is None
    assert np.isfinite(record["metrics"][RATE])


def test_the_command_writes_figures_claims_and_studies(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(_paper_figures, "open_runner", lambda *_: nullcontext(invented))
    paper(tmp_path, studies_only=True)
    assert len(list((tmp_path / "studies").iterdir())) == 6
    (tmp_path / "studies" / "figure5.toml").write_text("edited")
    paper(tmp_path, figure=[5], trials=20)
    assert (tmp_path / "studies" / "figure5.toml").read_text() == "edited"
    assert "holds: 2" in capsys.readouterr().out
    assert (tmp_path / "figure5.pdf").exists()
    (tmp_path / "claims.csv").unlink()
    report(tmp_path)
    with (tmp_path / "claims.csv").open() as stream:
        assert [float(row["value"]) for row in csv.DictReader(stream)] == pytest.approx([1, 2])
    with pytest.raises(InputError, match="no figure 7"):
        paper(tmp_path, figure=[7])


def test_the_seed_moves_the_reported_draws_and_those_that_choose(tmp_path, monkeypatch):
    seeds = set()

    def noting(jobs):
        for record in invented(jobs):
            seeds.add(record["seed"])
            yield record

    monkeypatch.setattr(_paper_figures, "open_runner", lambda *_: nullcontext(noting))
    monkeypatch.setattr(_sweep, "write_outputs", lambda *_: None)
    paper(tmp_path, figure=[5], trials=2, seed=70)
    assert seeds == {70, 71, 10_000_070, 10_000_071}
    with pytest.raises(InputError, match="another seed"):
        paper(tmp_path, figure=[5], trials=2)


def test_the_worst_of_many_ties_is_rarely_called_a_failure(figure_data):
    data, generator = figure_data(3, trials=40), np.random.default_rng(0)
    claim = Claim(3, "", "", lambda means: means(RATE), above=0)
    verdicts = []
    for _ in range(20):
        data[RATE].values[:] = generator.standard_normal(data[RATE].shape)
        verdicts.append(weigh(claim, Means(data)).verdict)
    assert verdicts.count("undecided") >= 17
