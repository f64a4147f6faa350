"""How close exported boards come to the ideal beam, and how long an export takes. All simulated.

python benchmarks/export.py [quality] [speed]
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from heirs_hil import Coverage, HeirsWarning, Layout
from heirs_hil.fabrication import CellTable, export_board

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support import boards  # noqa: E402

PATCH_24_GHZ = ROOT.parent / "shared" / "data" / "patch-24ghz" / "ref2d.npz"
MINKOWSKI = {"trace": 0.3, "notch_width": 0.6, "notch_depth": "size/6"}


def round_trip(scratch: Path) -> None:
    print("Smooth 340-degree table, read back from the Gerber: mean gain in dB")
    table = boards.smooth_cell(scratch / "cell.csv")
    for method in ("wbs-mo", "flat-beam"):
        folder = scratch / method
        summary = export_board(folder, Layout(), Coverage(), method=method, cell=scratch / "cell.csv")
        centres, widths = boards.measure(boards.gerber_regions(folder / "top_copper.gtl"))
        built = np.exp(1j * np.radians(np.interp(widths, *table)))
        print(
            f"  {method:<10} ideal {summary['ideal']['mean_gain_db']:+.2f}"
            f"  built {boards.mean_gain_db(centres, built):+.2f}"
            f"  mirrored {boards.mean_gain_db(centres * (-1, 1), built):+.2f}"
            f"  upside down {boards.mean_gain_db(centres * (1, -1), built):+.2f}"
            f"  conjugated {boards.mean_gain_db(centres, built.conj()):+.2f}"
        )


def real_table(scratch: Path) -> None:
    if not PATCH_24_GHZ.exists():
        print("Skipped the full-wave table: ../shared/data/patch-24ghz is absent")
        return
    print("Full-wave 222-degree table: mean / 5th percentile of the gain in dB")
    for rows, columns in ((6, 4), (16, 16)):
        for method in ("wbs-mo", "flat-beam"):
            summary = export_board(
                scratch / f"{method}-{rows}",
                Layout(rows, 4, columns, frequency_hz=24e9, pitch_y=0.008, pitch_z=0.008),
                Coverage(),
                method=method,
                cell=CellTable(PATCH_24_GHZ, where={"Lx": 2}),
                shape="rectangular-patch",
                dimensions={"width": 2},
            )
            figures = (
                "{} {mean_gain_db:+.2f} / {fifth_percentile_gain_db:+.2f}".format(name, **summary[name])
                for name in ("ideal", "nearest_phase", "as_built")
            )
            print(f"  {rows * columns:>3} STEs, {method:<10}", *figures, sep="  ")


def speed(scratch: Path) -> None:
    print("Whole export with wbs-mo, design and report included: CPU seconds (wall seconds)")
    boards.smooth_cell(scratch / "cell.csv")
    options = {"cell": scratch / "cell.csv", "overwrite": True}
    export_board(scratch / "timed", Layout(), Coverage(), **options)  # Pays for the imports.
    for shape, dimensions in (("square-patch", {}), ("minkowski-loop", MINKOWSKI)):
        for side in (50, 100, 200):
            cpu, wall = time.process_time(), time.perf_counter()
            layout = Layout(side, 0, side)
            export_board(scratch / "timed", layout, Coverage(), shape=shape, dimensions=dimensions, **options)
            cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
            print(f"  {shape:<15}{side**2:>7,} cells  {cpu:5.1f} ({wall:.1f})", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", HeirsWarning)
    parts = {"quality": (round_trip, real_table), "speed": (speed,)}
    with tempfile.TemporaryDirectory() as name:
        for part in sys.argv[1:] or parts:
            for step in parts[part]:
                step(Path(name))
