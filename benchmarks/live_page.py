"""How often the page of `heirs live` shows a new level on the twin, in a real browser; and its picture.

Run from the repository's root: python benchmarks/live_page.py [--picture FILE.png]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from heirs_hil.experiments import load_scenario
from heirs_hil.scenario import template_path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.live_page import browser_page, drag, live_command, middle, press

TEMPLATES = ("bench-vna", "opensourceris", "bench-iq", "bench-power", "bench-pluto")
SECONDS = 5

# The times at which the script writes a new level into the page.
WATCH = """async (seconds) => {
  const times = [];
  new MutationObserver(() => times.push(performance.now() / 1000))
    .observe(document.getElementById("level"), { childList: true });
  await new Promise((done) => setTimeout(done, 1000 * seconds));
  return times;
}"""


def update_times_s(template, real_time, folder):
    scenario = load_scenario(template_path(template), {"bench.twin.real_time": real_time})
    with live_command(scenario, folder, "--twin") as (_, link), browser_page(link) as (page, _):
        press(page, "Turn RF on")
        page.locator("#level", has_text="dB").wait_for()
        return np.array(page.evaluate(WATCH, SECONDS))


def take_picture(path, folder):
    """A simulated room: steer at the user, drag the user out of the beam, and steer again."""
    changes = {"bench": None, "link.noise_dbm": -68, "name": "16 x 16 surface in a room"}
    with (
        live_command(
            load_scenario(template_path("opensourceris"), changes), folder, "--span-mhz=400"
        ) as served,
        browser_page(served[1], 1280, 750) as (page, _),
    ):
        press(page, "Turn RF on")
        page.wait_for_timeout(6000)
        press(page, "Steer at the user")
        page.wait_for_timeout(5000)
        drag(page, middle(page.locator("#room .user circle")) + np.array([-18, 42]), pause_ms=200)
        page.wait_for_timeout(5000)
        press(page, "Steer at the user")
        press(page, "Send data")
        page.wait_for_timeout(8000)
        page.screenshot(path=path, full_page=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path)
    picture = parser.parse_args().picture
    with tempfile.TemporaryDirectory() as folder:
        if picture:
            take_picture(picture, Path(folder))
            return
        print("Emulated. Updates a second, and the longest pause: without and with the devices' own delays")
        for template in TEMPLATES:
            gaps_s = [np.diff(update_times_s(template, real, Path(folder))) for real in (False, True)]
            print(
                f"{template:16}", *(f"{1 / gaps.mean():6.1f} {1e3 * gaps.max():5.0f} ms" for gaps in gaps_s)
            )


if __name__ == "__main__":
    main()
