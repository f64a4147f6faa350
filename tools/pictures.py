"""Make the pictures in docs/figures.

    python -m tools.pictures             the tutorials' pictures, in about a minute
    python -m tools.pictures NAME...     the named groups, of which "paper" takes two CPU hours

A tutorial's pictures come from its own commands, so they show what its reader sees.
"""

import argparse
import base64
import contextlib
import html
import io
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from PIL import Image

from tools.manual_pages import DOCS, ROOT, run_page

# For each picture, the file that the tutorial writes and, in a report, the title of the section.
TUTORIALS = {
    "tutorial-simulation": {
        "room": ("first/report.html", "Geometry"),
        "surface": ("first/report.html", "Surface"),
        "beams": ("first/report.html", "Beams"),
    },
    "tutorial-bench": {
        "pattern": ("rehearsal/report.html", "Surface"),
        "scan": ("turned/report.html", "Level against turntable angle"),
    },
    "tutorial-board": {
        "cell": ("ro4003c.png", None),
        "layout": ("fab/report.html", "Layout"),
        "coverage": ("fab/report.html", "Coverage"),
        "tolerance": ("fab/report.html", "Laminate tolerance"),
    },
}


def store(name, source):
    """Save a picture with a palette, which makes a plot several times smaller."""
    picture = Image.open(source).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    picture.save(DOCS / "figures" / f"{name}.png", optimize=True)


def heirs(*arguments):
    print("$ heirs", *arguments, flush=True)
    done = subprocess.run([sys.executable, "-m", "heirs_hil", *arguments], stdout=subprocess.PIPE, text=True)
    print(done.stdout, end="")
    return SimpleNamespace(status=done.returncode, output=done.stdout, errors="see the message above")


def report_picture(path, title):
    found = re.findall(r'<img alt="([^"]*)"[^>]*base64,([^"]*)"', Path(path).read_text(encoding="utf-8"))
    return io.BytesIO(base64.b64decode({html.unescape(alt): data for alt, data in found}[title]))


def tutorial(page):
    for quote in run_page(DOCS / f"{page}.md", heirs):
        print("The page is stale:", quote, sep="\n")
    for name, (path, title) in TUTORIALS[page].items():
        store(f"tutorial-{name}", report_picture(path, title) if title else path)


def benchmark(name, script, *arguments):
    subprocess.run([sys.executable, ROOT / "benchmarks" / script, *arguments, "picture.png"], check=True)
    store(name, "picture.png")


def paper():
    finished = heirs("paper", "-o", "paper", "--newer", "--seed", "300000")
    if finished.status:
        sys.exit(finished.status)
    for number in range(1, 7):
        store(f"paper-{number}", f"paper/figure{number}.png")


QUICK = {page: partial(tutorial, page) for page in TUTORIALS}
GROUPS = QUICK | {
    "baselines": partial(benchmark, "baselines", "baselines.py", "--plot"),
    "bound": partial(benchmark, "bound", "accuracy.py", "bound", "--plot"),
    "live": partial(benchmark, "live", "live_page.py", "--picture"),
    "paper": paper,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(GROUPS))
    names = parser.parse_args().names or QUICK
    if unknown := set(names) - set(GROUPS):
        parser.error(f"there is no group {min(unknown)}: choose from {', '.join(GROUPS)}")
    for name in names:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            GROUPS[name]()
