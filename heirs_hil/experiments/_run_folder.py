"""A run's folder: whether it suits the run, and what goes into it while the run is still going."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from heirs_hil.common import DeviceError, InputError, check_replaceable, is_input
from heirs_hil.control import Controller
from heirs_hil.files import check_new_folder, remove_files, write_text
from heirs_hil.scenario import Scenario, as_tables, as_toml, flattened

SCENARIO, SCENARIO_AS_RUN = "scenario.toml", "scenario-as-run.toml"
"""The second holds the run's settings where the first is the user's own file, which is never replaced."""

_RESULTS = ("summary.json", "report.html", "plan.npz", "channel.npz", "capture.npz")

# Keys that may change between sessions: they alter no reading that is already taken.
_FREE_TABLES = ("name", "estimation", "beamforming", "power", "compare", "channel", "impairments")
_FREE_BENCH_KEYS = {
    *("address", "port", "baud", "visa_library", "block_newline", "rename", "reset"),
    *("timeout_s", "patience_s", "attempts", "twin"),
}


def stored_scenario(folder: Path) -> Path:
    """The file that holds the settings of the run in `folder`."""
    return folder / (SCENARIO_AS_RUN if (folder / SCENARIO_AS_RUN).exists() else SCENARIO)


class RunFolder:
    """Refuses a folder that does not suit the run, before anything is opened. The caller holds its lock.

    A simulated run keeps nothing on the way, since its seed brings it all back.

    Attributes:
        scenario_name: the file in which this run's settings are stored.
    """

    def __init__(
        self, scenario: Scenario, folder: Path | None, *, twin: bool, resume: bool, overwrite: bool
    ) -> None:
        self._settings, self._folder = as_toml(scenario), folder
        self._replacing = not resume
        self.scenario_name = SCENARIO
        if resume and not twin and scenario.bench.simulated:
            raise InputError("a simulated run has nothing to resume: run it again without --resume")
        if resume and not (folder and (folder / SCENARIO).exists()):
            raise InputError(f"{folder} holds no run to resume: name its folder, or leave out --resume")
        if folder is None:
            return
        finished, started = (folder / "summary.json").exists(), (folder / "journal.jsonl").exists()
        if resume and finished and not overwrite:
            raise InputError(f"the run in {folder} is finished: add --overwrite to work through it again")
        if started and not (resume or overwrite or finished):
            raise InputError(
                f"{folder} holds a run that stopped: pass --resume, or --overwrite to discard it"
            )
        check_new_folder(folder, overwrite or (resume and started) or not _earlier_run(folder), SCENARIO)
        present = folder / SCENARIO
        users_own = is_input(present) or (present.exists() and not (finished or started))
        if (users_own and not self._is_stored_in(present)) or stored_scenario(folder) != present:
            self.scenario_name = SCENARIO_AS_RUN

    def check_inputs(self) -> None:
        """Call once the run has read its inputs, so that a clash is refused before the first reading."""
        if (folder := self._folder) is not None:
            for name in _RESULTS:
                check_replaceable(folder / name)
            if not self._is_stored_in(folder / self.scenario_name):
                check_replaceable(folder / self.scenario_name)

    def begin_writing(self) -> None:
        """Store the settings, and remove what another run left, which could be taken for this one's."""
        if (folder := self._folder) is None:
            return
        if self._replacing:
            self._replacing = False
            remove_files(_earlier_run(folder))
        if not self._is_stored_in(folder / self.scenario_name):
            write_text(folder / self.scenario_name, self._settings)

    @contextmanager
    def keeping(self, controller: Controller, scenario: Scenario, variant: int) -> Iterator[None]:
        """Journal the readings of a controller whose bench is open. Variant 0 is the run itself."""
        folder = self._folder
        if folder is None or scenario.bench.simulated:
            yield
            return
        if self._replacing:
            self.begin_writing()
        journal = folder / (f"journal-{variant}.jsonl" if variant else "journal.jsonl")
        capture = None if variant else folder / "capture.npz"
        with controller.journalled(journal, setup=_fixed_keys(scenario), capture=capture):
            try:
                yield
            except DeviceError as error:
                raise DeviceError(
                    f"{str(error).rstrip('.')}. The readings so far are in {folder}: go on with --resume"
                ) from error

    def _is_stored_in(self, path: Path) -> bool:
        return path.is_file() and path.read_bytes() == self._settings.encode()


def _fixed_keys(scenario: Scenario) -> dict[str, Any]:
    return {
        key: value
        for key, value in flattened(as_tables(scenario)).items()
        if (parts := key.split("."))[0] not in _FREE_TABLES
        and not (parts[0] == "bench" and _FREE_BENCH_KEYS.intersection(parts))
        and not key.endswith("file")
    }


def _earlier_run(folder: Path) -> list[Path]:
    patterns = (*_RESULTS, "journal.jsonl", "journal-[0-9]*.jsonl")
    return [path for pattern in patterns for path in folder.glob(pattern)]
