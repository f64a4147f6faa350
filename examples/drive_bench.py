"""Drive a bench stage by stage.

heirs init bench.toml --template bench-vna
python drive_bench.py bench.toml --twin    # against emulated devices
python drive_bench.py bench.toml           # against the devices that the file names
"""

import argparse
from contextlib import ExitStack

from heirs_hil.experiments import load_scenario, make_bench, make_controller, make_twin

parser = argparse.ArgumentParser(description="Drive a bench stage by stage.")
parser.add_argument("scenario")
parser.add_argument("--twin", action="store_true", help="emulate the devices")
arguments = parser.parse_args()

with ExitStack() as stack:
    scenario = load_scenario(arguments.scenario)
    if arguments.twin:
        scenario = stack.enter_context(make_twin(scenario)).scenario

    # However this block ends, RF goes off.
    with make_bench(scenario) as bench:
        controller = make_controller(scenario, bench)
        capture = controller.sound(4 * bench.surface.elements)
        capture.save("capture.npz")
        plan = controller.beamform(controller.estimate(capture))
        controller.apply(plan)
        rates = controller.verify(plan)

print(f"States: {''.join(map(str, plan.states))}")
print(f"Rate ({capture.source}): {rates.sum():.2f} bit/s/Hz, predicted {plan.rates.sum():.2f}")
