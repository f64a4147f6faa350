"""How much faster a sweep is on two workers than on one. It needs two idle cores.

Run from the repository's root: python benchmarks/workers.py [TRIALS]
"""

import sys
import tempfile
import time

import xarray

from heirs_hil.experiments import run_sweep

STUDY = {"grid": {"sounding.pilots": [150, 210, 300, 360]}}
TRIALS = 300


def timed(workers: int, trials: int) -> tuple[float, xarray.Dataset]:
    """Wall time of a whole sweep, from starting the workers to writing the report."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        data = run_sweep(STUDY, folder, trials=trials, workers=workers)
        return time.perf_counter() - started, data


def main() -> None:
    trials = int(sys.argv[1]) if sys.argv[1:] else TRIALS
    timed(1, 1)  # Compiles the solvers, if this is their first use.
    runs = {workers: timed(workers, trials) for workers in (1, 2)}
    print(f"{4 * trials} simulated trials of DSD-MO and WMMSE-EI at the paper's size")
    for workers, (wall_s, data) in runs.items():
        print(f"workers: {workers}, wall: {wall_s:.1f} s, CPU in trials: {float(data.cpu_s.sum()):.1f} s")
    one, two = (data.drop_vars("cpu_s") for _, data in runs.values())
    print(f"speed-up: {runs[1][0] / runs[2][0]:.2f}; results identical: {one.identical(two)}")


if __name__ == "__main__":
    main()
