"""The six result figures of Zhao et al. (arXiv 2506.10350), as six sweeps in one folder."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from heirs_hil.common import InputError, Progress, no_progress, warn
from heirs_hil.files import check_new_folder, locked_folder, read_toml, write_text
from heirs_hil.studies._paper_claims import FEWEST_TRIALS, HEADER, ClaimFinding, judge
from heirs_hil.studies._study_file import load_study
from heirs_hil.studies._sweep import Sweep, open_runner
from heirs_hil.studies._sweep_folder import MANIFEST, Manifest, Trials, read_marker
from heirs_hil.studies._sweep_outputs import (
    METHOD_NOTE,
    as_dataset,
    figures,
    problems,
    rebuild,
    save_figure,
    unbroken,
    write_csv,
)

FORMAT_VERSION = 1
PAPER_MARKER = "paper.json"
FIGURES = range(1, 7)
QUICK_TRIALS = 3

_STUDIES = Path(__file__).parent / "paper"


def study_path(figure: int) -> Path:
    return _STUDIES / f"figure{figure}.toml"


def copy_studies(folder: Path, overwrite: bool = False) -> None:
    """Start a paper folder with copies of the study files. Copies that are there may be edited, and stay."""
    _check_folder(folder)
    _copy_studies(folder, overwrite)


def _copy_studies(folder: Path, overwrite: bool) -> None:
    write_text(folder / PAPER_MARKER, json.dumps({"format_version": FORMAT_VERSION}) + "\n")
    for source in map(study_path, FIGURES):
        if overwrite or not (folder / "studies" / source.name).exists():
            write_text(folder / "studies" / source.name, source.read_text(encoding="utf-8"))


def run_paper(
    folder: Path,
    numbers: Sequence[int] = FIGURES,
    *,
    trials: int | None = None,
    seed: int = 0,
    newer: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> list[ClaimFinding]:
    """Run what `folder` lacks of these figures, and judge the claims about every figure that it holds."""
    if strange := set(numbers) - set(FIGURES):
        raise InputError(f"there is no figure {min(strange)}: choose from 1 to 6")
    with locked_folder(folder), ExitStack() as stack:
        _check_folder(folder)
        sweeps = {}
        for number in sorted(set(numbers)):
            own_folder = stack.enter_context(locked_folder(folder / f"figure{number}"))
            study = load_study(read_toml(study_path(number)) | {"seed": seed})
            sweeps[number] = Sweep(study, own_folder, trials, newer, overwrite)
        with open_runner(workers, scheduler) as runner:
            _copy_studies(folder, overwrite=False)
            for number, sweep in sweeps.items():
                sweep.run(runner, progress, f"figure {number}")
        stored = {number: Trials.load(path, Manifest.load(path)) for number, path in _started(folder).items()}
        return _write_summary(folder, stored)


def rebuild_paper(folder: Path) -> list[ClaimFinding]:
    _check_folder(folder)
    return _write_summary(folder, {number: rebuild(path) for number, path in _started(folder).items()})


def tally(findings: Sequence[ClaimFinding]) -> str:
    counts = Counter(finding.verdict for finding in findings)
    return "; ".join(f"{verdict}: {count}" for verdict, count in counts.most_common())


def _check_folder(folder: Path) -> None:
    check_new_folder(folder, True, PAPER_MARKER)
    if (folder / PAPER_MARKER).exists():
        read_marker(folder / PAPER_MARKER, FORMAT_VERSION)


def _started(folder: Path) -> dict[int, Path]:
    paths = {number: folder / f"figure{number}" for number in FIGURES}
    return {number: path for number, path in paths.items() if (path / MANIFEST).exists()}


def _write_summary(folder: Path, stored: Mapping[int, Trials]) -> list[ClaimFinding]:
    from heirs_hil.reporting.pages import PageSection, render_page

    data = {number: as_dataset(trials) for number, trials in stored.items()}
    findings = judge(data)
    columns = ["figure", "claim", "quantity", "needs", "value", "low", "high", "verdict", "source"]
    rows = [[*finding.cells()[:4], *finding.measured, finding.verdict, "simulated"] for finding in findings]
    write_csv(folder / "claims.csv", [columns, *rows])
    sections: list[PageSection] = []
    notes = []
    for number, trials in stored.items():
        figure = figures(trials.manifest, data[number])[0]
        save_figure(figure, folder / f"figure{number}")
        sections.append(PageSection(trials.manifest.name, "" if sections else METHOD_NOTE, figure=figure))
        notes += [f"figure {number}: {problem}" for problem in problems(trials, weak=False)]
    rule = (
        "A claim holds if the whole interval is in the required range, and fails if no part of it is. A "
        f"verdict needs at least {FEWEST_TRIALS} trials. Here, {tally(findings)}."
    )
    sections.append(
        PageSection("The paper's claims", rule, HEADER, unbroken([finding.cells() for finding in findings]))
    )
    write_text(
        folder / "report.html", render_page("The results of Zhao et al.", "simulated", sections, notes)
    )
    for note in notes:
        warn(note)
    return findings
