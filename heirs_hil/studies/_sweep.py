"""Run a study into a folder, doing only the trials that the folder lacks."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from heirs_hil.common import (
    HeirsError,
    InputError,
    PathLike,
    Progress,
    guarded,
    limits,
    no_progress,
    require,
    warn,
)
from heirs_hil.experiments import versions
from heirs_hil.files import check_new_folder, locked_folder, remove_files, remove_if_empty
from heirs_hil.model import whole_number
from heirs_hil.reporting import average
from heirs_hil.scenario import as_tables
from heirs_hil.studies._cluster_workers import cluster_runner
from heirs_hil.studies._local_workers import available_cores, local_runner
from heirs_hil.studies._study_file import Choice, Plot, StudyFile, load_study
from heirs_hil.studies._study_grid import GridPoint, StudyGrid, check_distinct, label_of
from heirs_hil.studies._sweep_folder import (
    DONE,
    MANIFEST,
    TRIAL_JOURNAL,
    Manifest,
    StoredPoint,
    Trials,
    journal,
)
from heirs_hil.studies._sweep_outputs import OUTPUTS, as_dataset, problems, write_outputs
from heirs_hil.studies._trial import METRICS, Job, Runner

if TYPE_CHECKING:
    from xarray import Dataset

CHOICE_FOLDER = "choice"
_MOST_WORKERS = 1024

# No study has so many trials, so the draws that choose are never among those that are reported.
_CHOICE_SEEDS = limits.SWEEP_TRIALS


def run_sweep(
    study: PathLike | Mapping[str, Any],
    folder: PathLike,
    *,
    trials: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    optional: bool = False,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> "Dataset":
    """Run the trials of a study that `folder` does not hold yet, as `heirs sweep` does.

    Args:
        study: A study file, or its tables as a dictionary.
        folder: The sweep folder.
        trials: The number of trials at each point. It overrides the study.
        workers: The number of local processes. The default is one for each core. The results do not depend on
            it.
        scheduler: The address of a Dask scheduler, to use instead of local processes.
        optional: Whether to also run the cases that the study marks as optional.
        overwrite: Whether to discard the trials in `folder` first.
        progress: Called with the name of a stage, the steps done and the total number of steps.

    Returns:
        The xarray data set of `results.nc`. It has one dimension for each axis of the grid, and `trial`.
    """
    return as_dataset(complete(study, folder, trials, workers, scheduler, optional, overwrite, progress))


@guarded()
def complete(
    study: PathLike | Mapping[str, Any],
    folder: PathLike,
    trials: int | None,
    workers: int | None,
    scheduler: str | None,
    optional: bool,
    overwrite: bool,
    progress: Progress,
) -> Trials:
    """`run_sweep`, for callers that want the trials themselves."""
    with locked_folder(folder) as root:
        sweep = Sweep(load_study(study), root, trials, optional, overwrite)
        with open_runner(workers, scheduler) as runner:
            result = sweep.run(runner, progress)
    for problem in problems(result):
        warn(problem)
    return result


def open_runner(workers: int | None, scheduler: str | None) -> AbstractContextManager[Runner]:
    if scheduler is None:
        count = available_cores() if workers is None else whole_number("workers", workers, 1)
        limits.check_size("workers", count, _MOST_WORKERS)
        return local_runner(count)
    if workers is not None:
        raise InputError(
            "both workers and a scheduler are given, but a cluster has its own workers: leave one out"
        )
    return cluster_runner(scheduler)


@dataclass(frozen=True)
class _Stage:
    """Points to run into one folder."""

    folder: Path
    manifest: Manifest
    points: Sequence[GridPoint]
    title: str


class Sweep:
    """A study bound to a folder whose lock the caller holds. Construction checks both, and writes nothing."""

    def __init__(
        self, source: StudyFile, folder: Path, trials: int | None, optional: bool, overwrite: bool
    ) -> None:
        for module in ("xarray", "h5netcdf", "h5py"):
            require(module, "sweep")
        self._study = source.study.with_trials(None if trials is None else whole_number("trials", trials, 1))
        self._grid = StudyGrid(StudyFile(self._study, source.name, source.folder), optional)
        self._folder, self._overwrite = folder, overwrite
        self._candidates = self._list_candidates(source.name)
        check_new_folder(folder, True, TRIAL_JOURNAL)
        if not overwrite:
            self._check_continues(folder, self._grid.seed, self._grid.points)
            self._check_continues(folder / CHOICE_FOLDER, self._grid.seed + _CHOICE_SEEDS, self._candidates)

    def run(self, runner: Runner, progress: Progress, title: str = "trials") -> Trials:
        if self._overwrite:
            _clear(self._folder)
        _create(self._folder)
        points, choice = self._grid.points, self._study.choose
        if choice and self._candidates:
            tried = _run_stage(self._choice_stage(choice, f"{title}, choosing"), runner, progress)
            points = self._best_points(choice, tried)
        manifest = self._manifest(points, self._grid.points, chosen_key=choice and choice.key)
        return _run_stage(_Stage(self._folder, manifest, points, title), runner, progress)

    def _list_candidates(self, name: str) -> list[GridPoint]:
        """Every point with every value of the chosen key, but for points that set the key themselves."""
        if (choice := self._study.choose) is None:
            return []
        check_distinct(f"{name}: choose.values", [label_of(value) for value in choice.values])
        return [
            self._grid.point((*point.at, label_of(value)), point.changes | {choice.key: value})
            for point in self._grid.points
            if choice.key not in point.changes
            for value in choice.values
        ]

    def _choice_stage(self, choice: Choice, title: str) -> _Stage:
        manifest = self._manifest(
            self._candidates,
            self._candidates,
            name=f"{self._study.name or 'heirs-hil sweep'}: choosing {choice.key}",
            seed=self._grid.seed + _CHOICE_SEEDS,
            trials=min(choice.trials, self._study.trials),
            axes=self._grid.axes | {choice.key: [label_of(value) for value in choice.values]},
            plots=[Plot(metrics=(choice.maximise,), x=choice.key)],
        )
        return _Stage(self._folder / CHOICE_FOLDER, manifest, self._candidates, title)

    def _best_points(self, choice: Choice, tried: Trials) -> list[GridPoint]:
        """A candidate with fewer failed trials beats any with more, whose mean may flatter it."""
        column, in_db = list(METRICS).index(choice.maximise), METRICS[choice.maximise][1] == "dB"

        def merit(candidate: GridPoint) -> tuple[int, float]:
            values = tried.values[tried.rows[candidate.identity], :, column]
            values = values[np.isfinite(values)]
            return len(values), float(average(values, in_db)) if len(values) else 0.0

        best = {}
        for start in range(0, len(self._candidates), len(choice.values)):
            winner = max(self._candidates[start : start + len(choice.values)], key=merit)
            best[winner.at[:-1]] = GridPoint(winner.at[:-1], winner.changes, winner.scenario, winner.identity)
        return [best.get(point.at, point) for point in self._grid.points]

    def _manifest(
        self, points: Sequence[GridPoint], planned: Sequence[GridPoint], **changes: Any
    ) -> Manifest:
        fields = {
            "name": self._study.name,
            "seed": self._grid.seed,
            "trials": self._study.trials,
            "axes": self._grid.axes,
            "points": [
                StoredPoint(at=point.at, set=point.changes, id=point.identity, id_before_choice=plan.identity)
                for point, plan in zip(points, planned, strict=True)
            ],
            "plots": self._study.plot,
            "scenario": as_tables(self._grid.base),
            "versions": versions(),
        }
        return Manifest.model_validate(fields | changes)

    def _check_continues(self, folder: Path, seed: int, points: Sequence[GridPoint]) -> None:
        """A study may grow in its folder. Anything else would replace the results of another."""
        if not (folder / MANIFEST).exists():
            return
        earlier = Manifest.load(folder)
        with (folder / TRIAL_JOURNAL).open("rb") as stream:
            if not any(b'"metrics"' in line for line in stream):
                return
        wanted = {point.identity for point in points}
        remedy = "choose another folder, or pass --overwrite to discard its trials"
        if earlier.seed != seed:
            raise InputError(f"{self._folder} holds a sweep with another seed: {remedy}")
        loss_changed = any(
            "frequency_ghz" in one.scenario and "channel.loss_at_1m_db" not in one.scenario for one in points
        )
        if loss_changed and earlier.versions.get("heirs-hil") == "0.1.0":
            remedy = (
                "release 0.1.0 used a path loss of 49.9 dB at every carrier, so set channel.loss_at_1m_db "
                f"= 49.9 to add to its trials; otherwise {remedy}"
            )
        for point in (point for point in earlier.points if point.id_before_choice not in wanted):
            place = ", ".join(f"{axis} = {label}" for axis, label in zip(earlier.axes, point.at, strict=True))
            raise InputError(
                f"{self._folder} holds a sweep whose {f'point {place}' if place else 'only point'} is not "
                f"in this study, or has other settings or input files here: {remedy}"
            )
        for package, version in versions().items():
            if (before := earlier.versions.get(package, version)) != version and folder == self._folder:
                warn(
                    f"{folder} was last run with {package} {before}, not {version}: the results will mix "
                    "trials from both versions"
                )


def _run_stage(stage: _Stage, runner: Runner, progress: Progress) -> Trials:
    """Trial by trial across all points, so that a stopped sweep is balanced and the time left is fair."""
    folder, manifest = stage.folder, stage.manifest
    _create(folder)
    manifest.save(folder)
    trials = Trials.load(folder, manifest)
    distinct = list({point.identity: point for point in stage.points}.values())
    missing = np.argwhere(trials.status.T != DONE)
    jobs = (
        Job(distinct[row].identity, manifest.seed + int(trial), distinct[row].scenario)
        for trial, row in missing
    )
    total = trials.status.size
    progress(stage.title, total - len(missing), total)
    with journal(folder) as append:
        for done, record in enumerate(runner(jobs), start=total - len(missing) + 1):
            append(record)
            trials.add(record)
            progress(stage.title, done, total)
    progress("writing the report", 0, 1)
    write_outputs(folder, trials)
    if not np.any(trials.status == DONE):
        raise HeirsError(f"all {total} trials failed, the first with: {trials.errors[0, 0]}")
    return trials


def _create(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / TRIAL_JOURNAL).touch()
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}): choose another folder") from error


def _clear(folder: Path) -> None:
    """Remove what a sweep wrote, and nothing else."""
    if not (folder / TRIAL_JOURNAL).exists():
        return
    choice = folder / CHOICE_FOLDER
    written = [path for root in (folder, choice) for name in (MANIFEST, *OUTPUTS) for path in root.glob(name)]
    remove_files([*written, *choice.glob(TRIAL_JOURNAL)])
    remove_if_empty(choice)
    (folder / TRIAL_JOURNAL).write_bytes(b"")
