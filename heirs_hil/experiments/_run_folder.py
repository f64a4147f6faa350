"""The folder of a run, a scan or a comparison: the checks before the work, and the writing."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from heirs_hil.common import DeviceError, InputError, check_replaceable, is_input, limits
from heirs_hil.control import Controller
from heirs_hil.experiments._data_link_run import CONSTELLATIONS
from heirs_hil.files import check_new_folder, remove_files, staged_folder, write_text
from heirs_hil.scenario import Scenario, as_tables, as_toml, flattened

FolderKind = Literal["run", "scan", "comparison"]

SCENARIO, SCENARIO_AS_RUN = "scenario.toml", "scenario-as-run.toml"
"""The second holds the run's settings where the first is the user's own file, which is never replaced."""

JOURNAL, CAPTURE, SUMMARY, REPORT = "journal.jsonl", "capture.npz", "summary.json", "report.html"

_RESULTS = (SUMMARY, REPORT, "plan.npz", "channel.npz", CAPTURE, CONSTELLATIONS)
_OWN_RESULTS = {
    "run": (),
    "scan": ("scan.csv", "scan-pattern.csv", "scan.s[0-9]*p", "scan-all-off.s[0-9]*p"),
    "comparison": ("gains.csv",),
}
# The keys in a journal and in a summary that show their kind.
_MARKS: dict[FolderKind, tuple[bytes, bytes]] = {
    "scan": (b'"--over":', b'"levels_at":'),
    "comparison": (b'"--measurements":', b'"compared_gains":'),
}

# These keys may change when a journal is resumed, because they alter no reading that is already taken.
_FREE_TABLES = (
    "name",
    "estimation",
    "beamforming",
    "data_link",
    "power",
    "compare",
    "channel",
    "impairments",
    "cell",
)
_FREE_BENCH_KEYS = {
    *("address", "ue_address", "port", "baud", "visa_library", "block_newline", "rename", "reset"),
    *("timeout_s", "patience_s", "attempts", "twin", "limits_deg", "tolerance_deg"),
}


def stored_scenario(folder: Path) -> Path:
    """The file that holds the settings of the run in `folder`."""
    return folder / (SCENARIO_AS_RUN if (folder / SCENARIO_AS_RUN).exists() else SCENARIO)


def holds_journal(folder: Path) -> bool:
    return (folder / JOURNAL).exists()


def kind_held(folder: Path) -> FolderKind:
    """The kind of the folder's journal or summary. A folder that has neither counts as a run."""
    for index, name in enumerate((JOURNAL, SUMMARY)):
        if (folder / name).is_file():
            with (folder / name).open("rb") as stream:
                head = stream.read(limits.SETTINGS_FILE_BYTES)
            for kind, marks in _MARKS.items():
                if marks[index] in head:
                    return kind
    return "run"


class RunFolder:
    """Refuses a folder that does not suit the run, before anything is opened. The caller holds its lock.

    A simulated run has no journal, because its seed reproduces every reading. A scan and a comparison
    always have one.

    Attributes:
        scenario_name: the file in which this run's settings are stored.
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: Path | None,
        *,
        twin: bool,
        resume: bool,
        overwrite: bool,
        kind: FolderKind = "run",
    ) -> None:
        self._settings, self._folder = as_toml(scenario), folder
        self._replacing, self._kind = not resume, kind
        self.scenario_name = SCENARIO
        if resume and kind == "run" and not twin and scenario.bench.simulated:
            raise InputError("a simulated run has nothing to resume: run it again without --resume")
        if resume and not (folder and (folder / SCENARIO).exists()):
            raise InputError(f"{folder} holds no {kind} to resume: name its folder, or leave out --resume")
        if folder is None:
            return
        finished, started = (folder / SUMMARY).exists(), holds_journal(folder)
        held = kind_held(folder)
        if resume and held != kind and (finished or (started and (folder / JOURNAL).stat().st_size)):
            raise InputError(f"{folder} holds a {held}, not a {kind}: choose another folder")
        if resume and finished and not overwrite:
            raise InputError(f"the {kind} in {folder} is finished: add --overwrite to work through it again")
        if started and not (resume or overwrite or finished):
            raise InputError(
                f"{folder} holds a {held} that stopped: pass --resume, or --overwrite to discard it"
            )
        check_new_folder(folder, overwrite or (resume and started) or not self._earlier(folder), SCENARIO)
        present = folder / SCENARIO
        users_own = is_input(present) or (present.exists() and not (finished or started))
        if (users_own and not self._is_stored_in(present)) or stored_scenario(folder) != present:
            self.scenario_name = SCENARIO_AS_RUN

    def check_inputs(self) -> None:
        """Call once the run has read its inputs, so that a clash is refused before the first reading."""
        if (folder := self._folder) is not None:
            for path in self._earlier(folder):
                check_replaceable(path)
            if not self._is_stored_in(folder / self.scenario_name):
                check_replaceable(folder / self.scenario_name)

    @contextmanager
    def journalling(self, controller: Controller, scenario: Scenario, variant: int) -> Iterator[None]:
        """Journal the readings of a controller whose bench is open. Variant 0 is the run itself."""
        folder = self._folder
        if folder is None or scenario.bench.simulated:
            yield
            return
        journal = folder / (f"journal-{variant}.jsonl" if variant else JOURNAL)
        capture = None if variant else folder / CAPTURE
        self.prepare_journal()
        with controller.journalled(journal, setup=fixed_keys(scenario), capture=capture), self.resumable():
            yield

    def prepare_journal(self) -> None:
        """Call once the bench is open, so that a bench that fails to open costs no earlier result."""
        if self._replacing:
            self._take_over()

    @contextmanager
    def resumable(self) -> Iterator[None]:
        """Add to a device's error in this block how to resume."""
        try:
            yield
        except DeviceError as error:
            raise DeviceError(
                f"{str(error).rstrip('.')}. The readings so far are in {self._folder}: continue with --resume"
            ) from error

    @contextmanager
    def finishing(self, summary: Mapping[str, Any]) -> Iterator[Path]:
        """A draft folder for the other results. They and `summary` replace earlier ones only on success."""
        assert self._folder is not None
        with staged_folder(self._folder) as draft:
            write_summary(draft / SUMMARY, summary)
            yield draft
            self._take_over()

    def _take_over(self) -> None:
        """Store the settings, and remove what another run left, which could be taken for this one's."""
        folder = self._folder
        assert folder is not None
        if self._replacing:
            self._replacing = False
            remove_files(self._earlier(folder))
        if not self._is_stored_in(folder / self.scenario_name):
            write_text(folder / self.scenario_name, self._settings)

    def _earlier(self, folder: Path) -> list[Path]:
        """The earlier results. A file such as `scan.csv` counts only if the old or the new kind writes it."""
        patterns = [*_RESULTS, JOURNAL, "journal-[0-9]*.jsonl"]
        for kind in {self._kind, kind_held(folder)}:
            patterns += _OWN_RESULTS[kind]
        return [path for pattern in patterns for path in folder.glob(pattern)]

    def _is_stored_in(self, path: Path) -> bool:
        return path.is_file() and path.read_bytes() == self._settings.encode()


def write_summary(path: Path, summary: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(summary, indent=2) + "\n")


def fixed_keys(scenario: Scenario) -> dict[str, Any]:
    """The scenario's keys that must have the same values when its journal is resumed."""
    return {
        key: value
        for key, value in flattened(as_tables(scenario)).items()
        if (parts := key.split("."))[0] not in _FREE_TABLES
        and not (parts[0] == "bench" and _FREE_BENCH_KEYS.intersection(parts))
        and not key.endswith(("file", "spectrum_analyser.reference_level_dbm"))
    }
