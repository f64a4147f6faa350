"""Trials on this machine's cores.

Workers are fresh interpreters that trade lines of JSON over pipes. Unlike a multiprocessing pool they do
not import the caller's script, they end when the caller is killed, and a crash costs just its own trial.
"""

import contextlib
import itertools
import json
import os
import queue
import subprocess
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from heirs_hil.common import HeirsError
from heirs_hil.studies._trial import Job, Record, Runner, failure, run_job

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_READY = "heirs-hil worker\n"


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def local_runner(count: int) -> Iterator[Runner]:
    """Up to `count` workers, each started when it is first needed. One worker is this process itself."""
    if count == 1:
        yield lambda jobs: map(run_job, jobs)
        return
    workers = [_Worker() for _ in range(count)]
    idle: queue.LifoQueue[_Worker] = queue.LifoQueue()
    for worker in workers:
        idle.put(worker)

    def on_idle_worker(job: Job) -> Record:
        worker = idle.get()
        try:
            return worker.run(job)
        finally:
            idle.put(worker)

    def run(jobs: Iterable[Job]) -> Iterator[Record]:
        waiting = iter(jobs)
        running: set[Future[Record]] = set()
        while True:
            more = itertools.islice(waiting, 2 * count - len(running))
            running |= {threads.submit(on_idle_worker, job) for job in more}
            if not running:
                return
            finished, running = wait(running, timeout=1, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in finished)

    threads = ThreadPoolExecutor(count)
    try:
        yield run
    finally:
        for worker in workers:
            worker.dismiss()
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.reap()


class _Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None
        self._dismissed = False

    def run(self, job: Job) -> Record:
        """A job gets a second process if its first dies, since the cause may lie elsewhere."""
        for _ in range(2):
            if answer := self._ask(json.dumps(job) + "\n"):
                record: Record = json.loads(answer)
                return record
            status = self.reap()
        return failure(job, f"its worker died twice (exit status {status}): check the free memory")

    def dismiss(self) -> None:
        self._dismissed = True
        if (process := self._process) is not None:
            process.kill()

    def reap(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        with contextlib.suppress(OSError), process:
            pass
        return process.wait()

    def _ask(self, line: str) -> str:
        """The answer, or nothing if the process died."""
        if self._dismissed:
            return ""
        process = self._process or self._start()
        if process.stdin is None or process.stdout is None or self._dismissed:
            return ""
        try:
            process.stdin.write(line)
            process.stdin.flush()
            answer: str = process.stdout.readline()
        except OSError:
            return ""
        return answer if answer.endswith("\n") else ""

    def _start(self) -> "subprocess.Popen[str]":
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1")
        environment["PYTHONPATH"] = os.pathsep.join(folder or os.getcwd() for folder in sys.path)
        # In a session of its own, Ctrl-C reaches only the caller, who then ends the worker.
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            text=True,
            start_new_session=True,
        )
        if not any(line.endswith(_READY) for line in process.stdout or ()):
            raise HeirsError("a worker process could not start: see its message above, or use --workers 1")
        return process


def serve() -> None:
    """Be a worker until standard input closes. What a method prints goes to standard error."""
    sys.stdout.flush()
    answers = os.dup(1)
    os.dup2(2, 1)
    with contextlib.suppress(OSError, KeyboardInterrupt), open(answers, "w") as stream:
        stream.write(_READY)
        stream.flush()
        for line in sys.stdin:
            stream.write(json.dumps(run_job(Job(*json.loads(line)))) + "\n")
            stream.flush()
