"""What a run on a bench puts in its folder while it is still going."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from heirs_hil._errors import DeviceError, InputError
from heirs_hil._files.atomic import check_new_folder, write_text
from heirs_hil._types import PathLike
from heirs_hil.control._controller import Controller
from heirs_hil.control._journal import Journal
from heirs_hil.control._resume import start_journal
from heirs_hil.scenario._loading import as_toml
from heirs_hil.scenario._scenario import Scenario

_RESULTS = ("summary.json", "report.html", "plan.npz", "channel.npz", "capture.npz")


class RunFolder:
    """Refuses a folder that does not suit the run, before anything is opened.

    A simulated run keeps nothing on the way, since its seed brings it all back.
    """

    def __init__(
        self, scenario: Scenario, folder: PathLike | None, *, twin: bool, resume: bool, overwrite: bool
    ) -> None:
        self._scenario, self._folder = scenario, None if folder is None else Path(folder)
        self._replacing = not resume
        if resume and not twin and scenario.bench.backend == "simulated":
            raise InputError("a simulated run has nothing to resume: run it again without --resume")
        if resume and not (self._folder and (self._folder / "scenario.toml").exists()):
            raise InputError(f"{folder} holds no run to resume: name its folder, or leave out --resume")
        if self._folder is None:
            return
        finished = (self._folder / "summary.json").exists()
        if resume and finished and not overwrite:
            raise InputError(f"the run in {folder} is finished: add --overwrite to work through it again")
        if not (resume or overwrite or finished) and (self._folder / "journal.jsonl").exists():
            raise InputError(
                f"{folder} holds a run that stopped: pass --resume, or --overwrite to discard it"
            )
        check_new_folder(self._folder, overwrite or resume, "scenario.toml")

    def drop_earlier_run(self) -> None:
        """Remove what another run left in the folder, so that it cannot be taken for this one's."""
        if self._folder is not None and self._replacing:
            self._replacing = False
            journals = (*self._folder.glob("journal.jsonl"), *self._folder.glob("journal-[0-9]*.jsonl"))
            for path in (*(self._folder / name for name in _RESULTS), *journals):
                path.unlink(missing_ok=True)

    @contextmanager
    def keeping(self, controller: Controller, scenario: Scenario, variant: int) -> Iterator[None]:
        """Journal the readings of a controller whose bench is open. Variant 0 is the run itself."""
        folder = self._folder
        if folder is None or scenario.bench.backend == "simulated":
            yield
            return
        if self._replacing:
            self.drop_earlier_run()
            write_text(folder / "scenario.toml", as_toml(self._scenario))
        if not variant:
            controller._keep_capture = lambda capture: capture.save(folder / "capture.npz")
        with closing(
            Journal(folder / (f"journal-{variant}.jsonl" if variant else "journal.jsonl"))
        ) as journal:
            start_journal(controller._sounder, scenario, journal)
            try:
                yield
            except DeviceError as error:
                raise DeviceError(
                    f"{str(error).rstrip('.')}. The readings so far are in {folder}: go on with --resume"
                ) from error
