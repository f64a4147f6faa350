"""Shows that a command is at work, and how far it is."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from heirs_hil.common import Progress

_FIRST_LINE_S, _NEXT_LINES_S = 4.0, 15.0


@contextmanager
def progress_bar(stage: str = "starting") -> Iterator["Progress"]:
    """A bar on a terminal. Elsewhere, a line now and then once the work proves long.

    Both run on a clock of their own, so they also show during a stage that reports no steps.
    """
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        bars.SpinnerColumn(),
        "{task.description}",
        bars.BarColumn(),
        bars.TaskProgressColumn("{task.completed} of {task.total}"),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    bar = bars.Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task_id, ended = bar.add_task(stage, total=None), threading.Event()

    def advance(stage: str, done: int, total: int) -> None:
        nonlocal task_id
        task = bar.tasks[-1]
        if stage != task.description or done < task.completed:
            # A stage of one step has no share that is done, and so no count and no time left.
            earlier, task_id = task_id, bar.add_task(stage, total=total if total > 1 else None)
            bar.remove_task(earlier)
        bar.update(task_id, completed=done, total=total if total > 1 else None)

    def write_lines() -> None:
        wait_s = _FIRST_LINE_S
        while not console.is_terminal and not ended.wait(wait_s):
            task, wait_s = bar.tasks[-1], _NEXT_LINES_S
            state = f"{task.completed} of {task.total}" if task.total else f"{task.elapsed:.0f} s so far"
            left = f", about {task.time_remaining:.0f} s left" if task.time_remaining else ""
            typer.echo(f"{task.description}: {state}{left}", err=True)

    writer = threading.Thread(target=write_lines, daemon=True)
    writer.start()
    try:
        with bar:
            yield advance
    finally:
        ended.set()
        writer.join()
