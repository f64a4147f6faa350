"""The simulated data link: bit errors in white noise, the downlink's SINR, and the time of a frame."""

import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from scipy.optimize import brentq

from heirs_hil.algorithms import Qam, random_frame, receive_frame
from heirs_hil.control import DataLink
from heirs_hil.experiments import Assembly, load_scenario, run_scenario
from heirs_hil.model import user_rates
from support.benches import scenario
from support.white_noise import exact_ber, recorded

SEED = 100
# The SNR of a subcarrier in dB, and the frames to send.
POINTS = {"qpsk": {0: 50, 4: 50, 7: 100, 10: 300}, "16-qam": {6: 50, 10: 50, 14: 100, 17: 300}}
ESTIMATES = {
    "nearly exact": {"estimation.method": "least-squares", "sounding.pilots": 600, "link.pnr_db": 45},
    "auto, 150 pilots": {"estimation.method": "auto"},
    "dsd-mo, 150 pilots": {},
}


def bit_errors():
    rng = np.random.default_rng(SEED)
    for name, points in POINTS.items():
        for snr_db, frames in points.items():
            qam, errors = Qam(name), 0
            for _ in range(frames):
                frame = random_frame(qam, 1, rng)
                recording = recorded(
                    frame.waveform()[:, 0], rng, snr_db, offset=rng.uniform(-0.2, 0.2), ppm=40
                )
                errors += qam.bit_errors(receive_frame(recording, frame.pilots), frame.labels)
            rate = errors / (bits := frames * frame.labels.size * qam.bits)
            loss_db = snr_db - brentq(lambda db, name=name, rate=rate: exact_ber(name, db) - rate, -20, 30)
            print(
                f"{name} at {snr_db} dB: closed form {exact_ber(name, snr_db):.3g}, measured {rate:.3g} "
                f"({errors} of {bits}), loss {loss_db:.2f} dB"
            )


def downlink(draws=8):
    for name, changes in ESTIMATES.items():
        rates = []
        for seed in range(SEED, SEED + draws):
            quick = {"seed": seed, "sounding.random_patterns": 1, "data_link.modulation": "qpsk"}
            settings = load_scenario(None, quick | changes)
            run, world = run_scenario(settings), Assembly(settings).world
            results = run.summary["data_link"]["results"]
            measured = [
                r["rate_bps_hz"] for r in results if (r["direction"], r["pattern"]) == ("downlink", "plan")
            ]
            rates.append([measured, run.plan.rates, user_rates(world.truth, run.plan, world.powers.noise)])
        rates = np.hstack(rates)
        measured, *others = 10 * np.log10(2 ** rates[:, rates[1] > 1] - 1)
        print(f"{name}: {len(measured)} users, with SINRs of {measured.min():.0f} to {measured.max():.0f} dB")
        for label, other in zip(("predicted", "true channel"), others, strict=True):
            gaps = measured - other
            print(f"  measured - {label}: mean {gaps.mean():+.2f}, {gaps.min():+.2f} to {gaps.max():+.2f} dB")


def time_of_a_frame():
    for name, settings, twin in (("paper", load_scenario(), False), ("bench-iq", scenario("bench-iq"), True)):
        with Assembly(settings).served(twin) as assembly, assembly.bench() as bench:
            bench.surface.apply(np.zeros(bench.surface.elements, int))
            link, spans = DataLink(bench, assembly.powers()[0], np.random.default_rng(SEED)), []
            for _ in range(21):
                started = np.array([time.process_time(), time.monotonic()])
                assert link.send().found
                spans.append(np.array([time.process_time(), time.monotonic()]) - started)
        cpu_ms, elapsed_ms = 1000 * np.median(spans, axis=0)
        print(f"{name}: a frame takes {cpu_ms:.0f} ms of processor time, and {elapsed_ms:.0f} ms in all")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    time_of_a_frame()
    bit_errors()
    downlink()
