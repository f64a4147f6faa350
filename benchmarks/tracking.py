"""Tracking on the template `walk`, simulated: the figures of docs/tracking.md.

python benchmarks/tracking.py [timing] [rate] [blockage] [memory] [kill] [others] [--draws 30]

`timing` takes about a minute, and needs an idle machine. Seeds count from 0; the tracker was tuned on seeds
from 1,000,000. The reference for every rate is the full `RateSearch` on the true channel, without pilots.
"""

import argparse
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from unittest import mock

import numpy as np
from draws import ONE_ANTENNA
from everyday_speed import RELEASE, Version, source_tree
from threadpoolctl import threadpool_limits

from heirs_hil import Controller
from heirs_hil.algorithms import RateSearch
from heirs_hil.experiments import Assembly, load_scenario
from heirs_hil.model import user_rates
from heirs_hil.scenario import template_path

PILOTS, FRAME_S = 9, 5e-3
NO_TURN = {"channel.walk_range_m": 1000}


class Walk:
    """One draw. Only the scoring looks at the world."""

    def __init__(self, seed, settings=None, template="walk"):
        self.assembly = Assembly(load_scenario(template_path(template), {"seed": seed, **(settings or {})}))
        self.world, self.bench = self.assembly.world, self.assembly.bench()
        self.controller = self.assembly.controller(self.bench)

    def steps(self, frames, **options):
        with self.bench:
            for step in itertools.islice(self.controller.track(PILOTS, FRAME_S, **options), frames):
                yield step
                self.bench.wait_until(step.next_frame_s)

    def rates(self, step, plans):
        """The reference's rate over the step's frame, and those of `plans` after the frame's pilots."""
        world, length_s = self.world, step.next_frame_s - step.start_s

        def mean_rates(start_s, plans):  # By the Gauss-Legendre rule of three points.
            points, weights = np.polynomial.legendre.leggauss(3)
            channels = map(world.channel, start_s + (points + 1) / 2 * (step.next_frame_s - start_s))
            table = [[user_rates(one, plan, world.powers.noise).sum() for plan in plans] for one in channels]
            return weights @ table / 2 * (step.next_frame_s - start_s) / length_s

        middle = world.channel(step.start_s + length_s / 2)
        best = RateSearch().solve(middle, world.powers.transmit, world.powers.noise)
        return [*mean_rates(step.start_s, [best]), *mean_rates(step.applied_s, plans)]


def seeds(arguments):
    return range(arguments.first_seed, arguments.first_seed + arguments.draws)


def percent(table, column):
    """The ratio of the means of a (draws, columns) table to those of its first column."""
    ratio = table[:, column].sum() / table[:, 0].sum()
    margin = (
        2 * np.std(table[:, column] - ratio * table[:, 0], ddof=1) / table[:, 0].mean() / len(table) ** 0.5
    )
    worst = min(table[:, column] / table[:, 0])
    return f"{100 * ratio:.2f}% +-{100 * margin:.2f} (worst draw {100 * worst:.1f})"


def rate(arguments):
    """101 frames. Every seventh is scored, and stands for the frames since the one before."""
    for speed in arguments.speed or (1.5, 0.5, 5, 15):
        table, acquisitions = [], 0
        for seed in seeds(arguments):
            walks = [Walk(seed, NO_TURN | {"channel.ue_speed_m_s": speed}) for _ in range(2)]
            steps, told = list(walks[0].steps(101)), list(walks[1].steps(101, latency_s=FRAME_S))
            rows = []
            for frame in range(2 + seed % 7, 101, 7):
                plans = [steps[frame].plan, told[frame - 1].plan, steps[frame - 1].plan, steps[0].plan]
                rows.append(walks[0].rates(steps[frame], plans))
            # Pilots of later acquisitions are paid for in full, whether or not their frame was scored.
            for row, frame in zip(rows, range(2 + seed % 7, 101, 7), strict=True):
                row[1:] = np.array(row[1:]) / share(steps[frame : frame + 1])
            shares = [1, share(steps[1:]), share(told[1:]), share(steps[1:]), 1]
            table.append(np.mean(rows, axis=0) * shares)
            acquisitions += sum(step.acquired for step in steps[1:])
        table = np.array(table)
        print(f"{speed} m/s: reference {table[:, 0].mean():.2f} bit/s/Hz, {acquisitions} later acquisitions")
        for column, label in enumerate(
            ("tracked", "late, with latency_s", "late, without", "never updated"), 1
        ):
            print(f"  {label:22}{percent(table, column)}", flush=True)


def share(steps):
    return np.mean(
        [(step.next_frame_s - step.applied_s) / (step.next_frame_s - step.start_s) for step in steps]
    )


def blockage(arguments):
    """The main path of the user with the highest rate is blocked in the middle of frame 19."""
    for loss_db in (20, 100):
        needed, table, again = [], [], 0
        for seed in seeds(arguments):
            user = int(list(Walk(seed).steps(20))[-1].plan.rates.argmax())
            walk = Walk(seed, {"channel.blockages": [{"user": user, "start_s": 0.0975, "loss_db": loss_db}]})
            steps = list(walk.steps(32))[20:]
            rows = np.array([walk.rates(step, [step.plan]) for step in steps])
            needed.append(1 + np.argmax([*(rows[:, 1] >= 0.9 * rows[:, 0]), True]))
            table.append(rows[9:].mean(axis=0))
            again += any(step.acquired for step in steps)
        print(
            f"{loss_db} dB: frames until 90%: median {np.median(needed):g}, most {max(needed)} (13: more); "
            f"frames 10 to 12: {percent(np.array(table), 1)}; acquired again in {again} draws",
            flush=True,
        )


def others(arguments):
    """Harder cases, on a sixth of the draws: 60 frames, of which every sixth is scored."""
    slow, room = {"channel.ue_speed_m_s": 0.1}, {"channel.ue_speed_m_s": 1.5, "beamforming": None}
    cases = {
        "users turn back at frame 20": ({"channel.walk_range_m": 0.15}, "walk"),
        "one antenna at each end": (ONE_ANTENNA, "walk"),
        "direct path at +10 dB": ({"impairments.direct_path_db": 10}, "walk"),
        "elements spread by 20 degrees": ({"impairments.element_phase_spread_deg": 20}, "walk"),
        "no layout, 0.1 m/s": (slow, "walk"),
        "no layout": ({}, "walk"),
        "room without walls": (room | {"channel.walls_m": None}, "room"),
        "room": (room, "room"),
    }
    for name, (settings, template) in cases.items():
        table, later, seconds = [], 0, []
        for seed in seeds(arguments)[: max(2, arguments.draws // 6)]:
            walk = Walk(seed, settings, template)
            if name.startswith("no layout"):
                powers = walk.world.powers
                walk.controller = Controller(
                    walk.bench, pilot_power=powers.pilot, transmit_power=powers.transmit
                )
            times = timed_steps(walk, 60, (steps := []).append)
            rows = np.array([walk.rates(step, [step.plan, steps[0].plan]) for step in steps[5::6]])
            rows[:, 1:] /= np.array([[share([step])] for step in steps[5::6]])
            table.append(rows.mean(axis=0) * [1, share(steps[1:]), 1])
            later, seconds = later + sum(step.acquired for step in steps[1:]), [*seconds, times[:, 0]]
        print(
            f"{name}: {percent(np.array(table), 1)}; never updated {percent(np.array(table), 2)}; "
            f"{later} later acquisitions; first {np.median([one[0] for one in seconds]):.2f} s, median frame "
            f"{1e3 * np.median(seconds):.1f} ms",
            flush=True,
        )


def timed_steps(walk, frames, keep=lambda step: None):
    """(frames, 2) CPU and clock times of the steps, less those inside the simulated devices."""
    bench, inside = walk.bench, [0.0, 0.0]

    def leave_out(device, name):
        method = getattr(device, name)

        def timed(*arguments):
            clock, cpu = time.perf_counter(), time.thread_time()
            result = method(*arguments)
            inside[0] += time.thread_time() - cpu
            inside[1] += time.perf_counter() - clock
            return result

        setattr(device, name, timed)

    leave_out(bench.base_station, "receive")
    leave_out(bench.surface, "load_table")
    for user in bench.users:
        leave_out(user, "transmit")
    marks = [(time.thread_time(), time.perf_counter())]
    for step in walk.steps(frames):
        marks.append((time.thread_time() - inside[0], time.perf_counter() - inside[1]))
        keep(step)
    return np.diff(marks, axis=0)


def timing(arguments):
    """In each draw the release estimates from 150 pilots and searches, and this tree tracks 100 frames."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with closing(Version(source_tree(arguments.against, folder), folder / "earlier")) as earlier:
            files, cold, times = [str(folder / "capture.npz"), str(folder / "channel.npz")], [], []
            plain = []
            for seed in (0, *seeds(arguments)):  # The first one compiles, and is not counted.
                walk = Walk(seed)
                with walk.bench:
                    walk.controller.sound(150).save(files[0])
                seconds = earlier.call("estimate", "GridlessPaths", *files)[0]
                powers = walk.world.powers
                cold.append(seconds + earlier.call("search", files[1], powers.transmit, powers.noise)[0])
                times.append(timed_steps(Walk(seed), 101))
                with mock.patch.dict(sys.modules, numba=None):
                    plain.append(1e3 * timed_steps(Walk(seed), 11)[1:, 0])
    cold, times = 1e3 * np.array(cold[1:]), 1e3 * np.array(times[1:])
    cpu, clock = times[:, 1:].T
    print(f"{arguments.against}, cold: mean {cold.mean():.1f} ms, median {np.median(cold):.1f}")
    print(f"the first acquisition: mean {times[:, 0, 0].mean():.1f} ms")
    print(f"a frame, CPU: mean {cpu.mean():.2f} ms, median {np.median(cpu):.2f}")
    print(f"  {cold.mean() / cpu.mean():.1f} times faster; medians {np.median(cold) / np.median(cpu):.1f}")
    print(
        f"without numba: mean {np.mean(plain[1:]):.1f} ms, slowest 1% from {np.percentile(plain[1:], 99):.1f}"
    )
    for label, values in (("CPU", cpu), ("clock", clock)):
        slowest = np.sort(values, axis=None)[-values.size // 100 :]
        print(
            f"the slowest 1%, {label}: from {slowest[0]:.2f} ms, mean {slowest.mean():.2f}, most "
            f"{slowest[-1]:.1f}; {100 * np.mean(values > 5):.2f}% of {values.size} frames are over 5 ms"
        )


def command(folder, frames):
    heirs = [sys.executable, "-m", "heirs_hil", "track", template_path("walk"), "-o", folder]
    return subprocess.Popen(
        [*heirs, "--frames", str(frames)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )


def logged(folder):
    if not (path := Path(folder, "track.csv")).exists():
        return 0
    with path.open("rb") as log:
        log.seek(max(0, path.stat().st_size - 1000))
        lines = log.read().split(b"\n")
    return int(lines[-2].split(b",")[0]) + 1 if len(lines) > 2 else 0


def memory(arguments):
    """The resident memory of `heirs track`, on Linux. The users turn back every 667 frames."""
    with tempfile.TemporaryDirectory() as folder, command(folder, arguments.frames) as process:
        for frames in np.array([0.01, 0.1, 0.25, 0.5, 0.75, 0.99]) * arguments.frames:
            while logged(folder) < frames and process.poll() is None:
                time.sleep(0.2)
            pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
            print(
                f"{logged(folder):7} frames: {pages * os.sysconf('SC_PAGESIZE') / 2**20:.1f} MB", flush=True
            )
        print(process.stdout.read().decode())


def kill(arguments):
    """`heirs track` gets SIGKILL, and `heirs report` is run on what it left."""
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            with command(folder, 0) as process:
                while logged(folder) < 100:
                    time.sleep(0.2)
                process.send_signal(signal.SIGKILL)
                killed = time.time()
            log = Path(folder, "track.csv")
            age, whole = killed - log.stat().st_mtime, log.read_text().endswith(",simulated\n")
            status = subprocess.run(
                [sys.executable, "-m", "heirs_hil", "report", folder], capture_output=True
            )
            print(f"last row {1e3 * age:.0f} ms before the kill, whole: {whole}; report: {status.returncode}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (timing, rate, blockage, others, memory, kill)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--speed", type=float, action="append", help="only these speeds in m/s, for `rate`")
    parser.add_argument("--frames", type=int, default=100_000, help="for `memory`")
    parser.add_argument(
        "--against", default=RELEASE, help="the earlier version: a commit, or a source folder"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    with threadpool_limits(1):
        for name in arguments.parts or parts:
            print(f"\n== {name}: simulated. {parts[name].__doc__}", flush=True)
            parts[name](arguments)
