"""How often the self-test finds 5 dead elements among 256, and how often it reports a working one.

Each of 200 simulated rooms has its own paths and dead elements. The SNR is that of the median element in one
reading.
"""

import numpy as np

from heirs_hil.experiments import Assembly, load_scenario, run_self_test
from heirs_hil.model import from_dbm, to_dbm
from heirs_hil.scenario import template_path

ROOMS = 200

if __name__ == "__main__":
    for paths, room in ((1, "line of sight alone"), (3, "two more paths each side, at -10 dB")):
        for snr_db in (0, 10, 20, 30):
            found = false = weak = clean = 0
            for seed in range(ROOMS):
                dead = np.random.default_rng(seed).choice(256, 5, replace=False).tolist()
                changes = {"seed": seed, "bench.backend": "simulated", "impairments.stuck_elements": dead}
                changes |= {"channel.bs_paths": paths, "channel.ue_paths": paths}
                changes |= {"coverage": None, "channel.model": "saleh-valenzuela"}
                scenario = load_scenario(template_path("opensourceris"), changes)
                gain = np.median(np.abs(Assembly(scenario, np.zeros(0)).world.truth.cascade) ** 2)
                noise_dbm = to_dbm(gain * from_dbm(scenario.link.pilot_power_dbm)) - snr_db
                result, _ = run_self_test(load_scenario(scenario, {"link.noise_dbm": noise_dbm}))
                hits = int(result.dead[dead].sum()) * result.conclusive
                alarms = int(result.dead.sum() - result.dead[dead].sum())
                found, false, weak = found + hits, false + alarms, weak + int(result.weak.sum())
                clean += hits == 5 and not alarms
            print(
                f"{room}, {snr_db:2d} dB: {found} of {5 * ROOMS} found; of {251 * ROOMS} working ones "
                f"{false} reported as dead and {weak} as weak; {clean} of {ROOMS} rooms exactly right",
                flush=True,
            )
