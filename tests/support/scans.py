"""Scans without their reports, and what they leave in their folders."""

import json

import numpy as np

from heirs_hil.experiments import ScanRequest, Steps, load_scenario, run_scan
from heirs_hil.scenario import template_path


def room(template="bench-vna", changes=None):
    """A template's room without noise."""
    return load_scenario(
        template_path(template), {"channel.noise": False, "ste.method": "random"} | (changes or {})
    )


def scan(settings, folder, over, **options):
    """The summary. Ranges are given as tuples."""
    own = {key: options.pop(key) for key in ("twin", "resume", "overwrite", "progress") if key in options}
    ranges = {key: Steps(*options[key]) for key in ("ghz", "azimuth", "zenith", "angles") if key in options}
    return run_scan(settings, ScanRequest(over=over, **options | ranges), folder, **own)


def table(folder):
    return np.genfromtxt(folder / "scan.csv", delimiter=",", names=True)


def readings(folder):
    """The journal's entries of readings, without those of the check on resuming."""
    entries = map(json.loads, (folder / "journal.jsonl").read_text().split("\n")[:-1])
    return [entry for entry in entries if entry.get("sounding", "resume check") != "resume check"]


def stop_at(count):
    def progress(stage, done, total):
        if stage == "scanning" and done >= count:
            raise KeyboardInterrupt

    return progress
