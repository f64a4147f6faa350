"""Accuracy of every method on simulated draws: the tables of docs/methods.md.

python benchmarks/accuracy.py [PART ...] [--draws 200] [--first-seed 0] [--plot FILE]

The factory and the measured reflections need the outside data, and are skipped without it.
"""

import argparse
import itertools
from dataclasses import replace

import numpy as np
from cramer_rao import cascade_bound
from draws import DATA, ONE_ANTENNA, scenario_of, sounded, world_of
from threadpoolctl import threadpool_limits

from heirs_hil import Coverage, Layout
from heirs_hil.algorithms import FlatBeam, RateSearch, WbsMo, WmmseEi
from heirs_hil.algorithms._method_registry import make_estimator
from heirs_hil.algorithms.beamforming._beamformer import BeamformingProblem, steps_for
from heirs_hil.algorithms.beamforming._fixed_surface import fixed_surface_rate
from heirs_hil.experiments import make_bench, make_controller
from heirs_hil.model import nmse, user_rates

FACTORY = {"channel.folder": str(DATA / "factory-60ghz")}
CABLES = {"impairments.unknown_antenna_phases": True}
UNCALIBRATED = CABLES | {"impairments.element_phase_spread_deg": 20, "impairments.element_gain_spread_db": 1}
REFLECTIONS = {
    "frequency_ghz": 5.15,
    "impairments.reflections_file": str(DATA / "opensourceris" / "gamma_on_off.csv"),
}
DSD_MO_AS_PRINTED = {"start": "random", "bs_rank": 3, "ue_rank": 3, "static_sparsity": "sum"}
PAPER_COLUMNS = {
    "as printed": {"estimation.options": DSD_MO_AS_PRINTED, "beamforming.options": {"start": "random"}},
    "as improved": {},
}
METHODS = ("least-squares", "cs-est", "dsd-mo", "shared-low-rank", "gridless-paths", "auto")


def decibels(ratio):
    return 10 * np.log10(ratio)


def errors(seeds, method, pilots, settings=None, change=None, **options):
    """(draws, 2): the NMSE of cascade and static term. `change` edits the capture and scales the truth."""
    rows = []
    for seed in seeds:
        scenario = scenario_of(seed, {**(settings or {}), "estimation.method": method})
        capture, truth = sounded(scenario, pilots), world_of(scenario).truth
        if change:
            capture, truth = change(capture, truth)
        rows.append(nmse(make_estimator(method, options).estimate(capture), truth))
    return np.array(rows)


def show(label, ratios):
    median, mean = decibels(np.median(ratios, axis=0)), decibels(np.mean(ratios, axis=0))
    print(
        f"{label:58} cascade {median[0]:6.1f} (mean {mean[0]:6.1f})   static {median[1]:6.1f} dB", flush=True
    )


def scaled_down(capture, truth):
    small = replace(
        capture,
        pilots=capture.pilots * 1e-8,
        received=capture.received * 1e-8,
        noise_power=capture.noise_power * 1e-16,
    )
    return small, truth


def without_layout(capture, truth):
    return replace(capture, layout=None, ste=None), truth


def estimators(seeds, plot):
    for method, pilots in itertools.product(METHODS[:5], (150, 360)):
        show(f"{method}, T={pilots}", errors(seeds, method, pilots))
    for pilots in (150, 360):
        show(f"dsd-mo, T={pilots}, signals times 1e-8", errors(seeds, "dsd-mo", pilots, change=scaled_down))
        show(
            f"shared-low-rank, T={pilots}, uncalibrated",
            errors(seeds, "shared-low-rank", pilots, UNCALIBRATED),
        )
    show("dsd-mo, T=150, static_sparsity=sum", errors(seeds, "dsd-mo", 150, static_sparsity="sum"))
    if DATA.exists():
        show("dsd-mo, T=360, factory", errors(seeds, "dsd-mo", 360, FACTORY))
        show("dsd-mo, T=360, factory, signals times 1e-8", errors(seeds, "dsd-mo", 360, FACTORY, scaled_down))


def paper(seeds, plot):
    """The paper's methods in the whole loop, with one estimate for both the error and the rate."""
    worlds = [world_of(scenario_of(seed, {})) for seed in seeds]
    ideal = ideal_rate(worlds)
    for name, settings in PAPER_COLUMNS.items():
        ratios, rates, iterations = [], [], []
        for seed, world in zip(seeds, worlds, strict=True):
            scenario = scenario_of(seed, settings)
            with make_bench(scenario) as bench:
                controller = make_controller(scenario, bench)
                channel = controller.estimate(controller.sound(150))
                rates.append(paid_rate(world, controller.beamform(channel), 150))
            ratios.append(nmse(channel, world.truth))
            iterations.append(channel.report.iterations)
        show(f"dsd-mo {name}, T=150, {np.mean(iterations):.0f} outer iterations", ratios)
        print(f"with wmmse-ei {name}: {np.mean(rates):.2f} bit/s/Hz, {np.mean(rates) / ideal:.1%} of that")
    stopped = DSD_MO_AS_PRINTED | {"outer_iterations": 60, "tolerance": 2e-3}
    show("dsd-mo as printed, T=150, stopped as the improved one", errors(seeds, "dsd-mo", 150, **stopped))


def bound(seeds, plot):
    counts, medians = (45, 60, 90, 120, 150, 240, 360), []
    for pilots in counts:
        scenarios = [scenario_of(seed, {}) for seed in seeds]
        bounds = [cascade_bound(scenario, sounded(scenario, pilots)) for scenario in scenarios]
        found = errors(seeds, "gridless-paths", pilots)[:, 0]
        medians.append(decibels([np.median(found), np.median(bounds)]))
        failed = np.mean(found > 10 * np.array(bounds))
        print(
            f"T={pilots:3}: gridless-paths {medians[-1][0]:.2f}, bound {medians[-1][1]:.2f} dB; "
            f"{failed:.1%} of draws over 10 dB above it",
            flush=True,
        )
    if plot:
        from heirs_hil.reporting.pages._html_page import new_figure

        figure = new_figure(6, 3.4)
        axes = figure.subplots()
        for values, label, style in zip(
            np.transpose(medians), ("gridless-paths", "Cramér-Rao bound"), ("o-", "k--"), strict=True
        ):
            axes.plot(counts, values, style, label=label)
        axes.set(
            xlabel="pilots, over three users",
            ylabel="median cascade NMSE (dB)",
            title=f"Simulated, {len(seeds)} draws",
        )
        axes.grid(alpha=0.3)
        axes.legend()
        figure.savefig(plot)


def automatic(seeds, plot):
    large = ONE_ANTENNA | {"surface.rows": 16, "surface.dte_columns": 16, "surface.ste_columns": 0}
    cases = {
        "paper": (150, {}, None),
        "direct path 20 dB above": (150, {"impairments.direct_path_db": 20}, None),
        "one-hot pilots": (150, {"sounding.one_hot": True}, None),
        "one antenna, 256 elements, no layout, T=512": (512, large, without_layout),
        "uncalibrated": (150, UNCALIBRATED, None),
    }
    if DATA.exists():
        cases |= {"measured reflections": (150, REFLECTIONS, None), "factory": (150, FACTORY, None)}
    for name, (pilots, settings, change) in cases.items():
        methods = [method for method in METHODS if not change or method not in ("cs-est", "gridless-paths")]
        medians = {
            method: decibels(np.median(errors(seeds, method, pilots, settings, change)[:, 0]))
            for method in methods
        }
        print(
            f"{name}: " + ", ".join(f"{method} {value:.1f}" for method, value in medians.items()), flush=True
        )


def rates(seeds, plot):
    solvers = {
        "wmmse-ei as printed": WmmseEi(start="random"),
        "wmmse-ei, one annealed": WmmseEi(starts=1),
        "wmmse-ei as improved": WmmseEi(),
        "rate-search": RateSearch(),
    }
    generator, table = np.random.default_rng(0), []
    for seed in seeds:
        world = world_of(scenario_of(seed, {}))
        powers = world.powers.transmit, world.powers.noise
        random = [
            fixed_surface_rate(world.truth.uplink(states), *powers)
            for states in generator.integers(2, size=(8, 24))
        ]
        table.append(
            [
                np.mean(random),
                *(solver.solve(world.truth, *powers).rates.sum() for solver in solvers.values()),
            ]
        )
    table = np.array(table)
    for name, column in zip(["random states", *solvers], table.T, strict=True):
        print(
            f"{name:24} {column.mean():.2f} bit/s/Hz, {column.mean() / table[:, 0].mean():.3f} times random "
            f"states, below them in {np.mean(column < table[:, 0]):.1%} of draws"
        )
    print(f"rate-search less wmmse-ei, at the least: {np.min(table[:, -1] - table[:, -2]):.2g}", flush=True)


def exhaustive(seeds, plot):
    generator, shares, steps = np.random.default_rng(0), [], steps_for("auto")
    for seed in seeds:
        world = world_of(scenario_of(seed, {"surface.rows": 5, "surface.dte_columns": 2}))
        powers = world.powers.transmit, world.powers.noise
        problem, best = BeamformingProblem.of(world.truth, *powers, 1), 0.0
        for states in itertools.product((0, 1), repeat=10):
            downlink = problem.downlink(np.array(states))
            for iterations, combiners in zip((8, 1, 0), problem.random_combiners(generator, 3), strict=True):
                start = steps.first_precoder(downlink, combiners, iterations)
                best = max(best, steps.refine(downlink, start, problem.weights, 200, 1e-6)[1] / np.log(2))
        shares.append(RateSearch(enumerate_up_to=0).solve(world.truth, *powers).rates.sum() / best)
    print(
        f"of exhaustive search at 10 DTEs (3 WMMSE starts a pattern): mean {np.mean(shares):.2%}, worst "
        f"{min(shares):.2%}"
    )


def relative_gains(layout, area, ste):
    """|sum_n gamma_n exp(j k r_n . (u_bs + u_ue))|^2 / STEs over the area, from the mask alone."""

    def unit(azimuth, zenith):
        azimuth, zenith = np.radians(azimuth), np.radians(zenith)
        return np.sin(zenith) * np.sin(azimuth), np.cos(zenith)

    sites = [
        (column, row)
        for column in range(layout.columns)
        for row in range(layout.rows)
        if layout.mask[-1 - row][column] == "S"
    ]
    to_users = unit(*np.meshgrid(np.linspace(*area.azimuth_deg, 91), np.linspace(*area.zenith_deg, 91)))
    along_y, along_z = np.add(to_users, np.reshape(unit(area.bs_azimuth_deg, area.bs_zenith_deg), (2, 1, 1)))
    wavenumber = 2 * np.pi * layout.frequency_hz / 299_792_458
    field = sum(
        reflection
        * np.exp(1j * wavenumber * (column * layout.pitch_y * along_y + row * layout.pitch_z * along_z))
        for reflection, (column, row) in zip(ste, sites, strict=True)
    )
    return np.abs(field) ** 2 / len(sites)


def beams(seeds, plot):
    radius = np.hypot(*np.mgrid[-7.5:8, -7.5:8])
    chessboard = Layout(mask=["DS" * 6, "SD" * 6] * 6)
    scattered = Layout(mask=["".join(row) for row in np.random.default_rng(0).choice(list("SSD."), (12, 12))])
    two = [
        Coverage(azimuth_deg=(-50, -20), zenith_deg=(95, 125)),
        Coverage(azimuth_deg=(10, 40), zenith_deg=(110, 150)),
    ]
    cases = {
        "paper": (Layout(), [Coverage()]),
        "16 x 16": (Layout(16, 0, 16), [Coverage()]),
        "disc of 16 across": (
            Layout(mask=["".join(row) for row in np.where(radius < 8, "S", ".")]),
            [Coverage()],
        ),
        "ring round a disc of DTEs": (
            Layout(mask=["".join(row) for row in np.where(radius < 4, "D", "S")]),
            [Coverage()],
        ),
        "12 x 12 L shape": (Layout(mask=["S" * 6 + "D" * 6] * 6 + ["S" * 12] * 6), [Coverage()]),
        "12 x 12 chessboard": (chessboard, [Coverage()]),
        "12 x 12 random mask": (scattered, [Coverage()]),
        "paper, two areas": (Layout(), two),
        "16 x 16, two areas": (Layout(16, 0, 16), two),
    }
    designers = {"wbs-mo, one start": WbsMo(starts=1), "wbs-mo": WbsMo(), "flat-beam": FlatBeam()}
    for (name, (layout, areas)), (label, designer) in itertools.product(cases.items(), designers.items()):
        ste = designer.design(layout, areas)
        gains = [relative_gains(layout, area, ste) for area in areas]
        mean, low = (
            decibels(min(map(np.mean, gains))),
            decibels(min(np.percentile(part, 5) for part in gains)),
        )
        print(f"{name:26} {label:17} mean {mean:+.2f} dB, 5th percentile {low:+.2f} dB (worse area)")


def ideal_rate(worlds):
    plans = (RateSearch().solve(world.truth, world.powers.transmit, world.powers.noise) for world in worlds)
    ideal = np.mean([plan.rates.sum() for plan in plans])
    print(f"rate-search with perfect CSI and no pilots: {ideal:.2f} bit/s/Hz", flush=True)
    return ideal


def paid_rate(world, plan, pilots):
    return user_rates(world.truth, plan, world.powers.noise).sum() * (1 - pilots / 1500)


def loop(seeds, plot):
    worlds = [world_of(scenario_of(seed, {})) for seed in seeds]
    ideal = ideal_rate(worlds)
    for pilots in ("auto", 39, 45, 54, 63, 75, 90):
        rows = []
        for seed, world in zip(seeds, worlds, strict=True):
            scenario = scenario_of(seed, {"estimation.method": "auto", "beamforming.method": "rate-search"})
            with make_bench(scenario) as bench:
                _, _, plan, spent = make_controller(scenario, bench).learn(pilots)
            rows.append((paid_rate(world, plan, spent), spent))
        rate, spent = np.mean(rows, axis=0)
        print(
            f"newer methods, pilots={pilots}: {rate:.2f} bit/s/Hz, {rate / ideal:.1%} of that, "
            f"{spent:.0f} pilots",
            flush=True,
        )


def power_only(seeds, plot):
    from heirs_hil import Capture, Channel
    from heirs_hil.algorithms import AutoEstimator

    for static_db in (-100, 0, 10):
        losses = []
        for seed in seeds:
            generator = np.random.default_rng(seed)
            cascade, noise = (
                generator.standard_normal((size, 2)).view(complex)[:, 0] / np.sqrt(2) for size in (64, 512)
            )
            truth = Channel(cascade.reshape(1, 64, 1, 1), np.full((1, 1, 1), 8 * 10 ** (static_db / 20)))
            states, pilots = generator.integers(2, size=(1, 512, 64)), np.ones((1, 512, 1))
            clean = truth.predict(states, pilots)
            readings = np.abs(clean + 0.1 * np.sqrt(np.mean(np.abs(clean) ** 2)) * noise[:, None])
            estimate = AutoEstimator().estimate(Capture(states, pilots, readings, power_only=True))
            found, best = (
                np.abs(truth.uplink(RateSearch().solve(channel, 1, 1).states).item())
                for channel in (estimate, truth)
            )
            losses.append(20 * np.log10(best / found))
        print(
            f"static term {static_db:+} dB over the DTEs': loss median {np.median(losses):.3f}, worst "
            f"{max(losses):.2f} dB",
            flush=True,
        )


PARTS = {
    part.__name__: part
    for part in (beams, rates, exhaustive, estimators, bound, automatic, paper, loop, power_only)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--plot", help="where `bound` saves its picture")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.draws)
    with threadpool_limits(1):
        for name in arguments.parts or PARTS:
            print(f"\n== {name}: simulated, seeds {seeds[0]} to {seeds[-1]}", flush=True)
            PARTS[name](seeds, arguments.plot)
