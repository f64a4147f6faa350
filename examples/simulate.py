"""Compare two estimators on one simulated capture, and verify the plan that each leads to."""

from heirs_hil.algorithms import DsdMo, GridlessPaths, RateSearch
from heirs_hil.experiments import load_scenario, make_bench, make_controller

scenario = load_scenario(overrides={"seed": 1})

with make_bench(scenario) as bench:
    controller = make_controller(scenario, bench)
    capture = controller.sound(pilots=150)
    for estimator in (DsdMo(), GridlessPaths()):
        channel = estimator.estimate(capture)
        plan = RateSearch().solve(channel)
        controller.apply(plan)
        verified = controller.verify(plan).sum()
        print(
            f"{channel.report.method}: {verified:.2f} bit/s/Hz ({capture.source}), "
            f"{plan.rates.sum():.2f} predicted"
        )
