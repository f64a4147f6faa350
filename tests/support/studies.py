"""Small studies, and ways to watch a sweep folder."""

import json
import time
from pathlib import Path

SMALL = {
    "surface": {"rows": 2, "dte_columns": 2, "ste_columns": 1},
    "link": {"users": 2, "bs_antennas": 3, "ue_antennas": 1},
    "ste": {"method": "random"},
    "estimation": {"method": "least-squares"},
    "beamforming": {"options": {"iterations": 20}},
    "sounding": {"pilots": 32},
}


def small_study(**tables):
    """Milliseconds a trial, and no plots."""
    return {"trials": 3, "set": SMALL, "grid": {"link.pnr_db": [10, 20]}, "plot": []} | tables


def records(folder: Path) -> list[dict]:
    """The whole lines of the journal."""
    path = folder / "trials.jsonl"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines]


def results(data):
    """A data set without what may differ from run to run."""
    return data.drop_vars("cpu_s")


def wait_until(condition, timeout_s=180):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("the condition never came true")
        time.sleep(0.01)
    return value
