"""The package for the board house."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

from heirs_hil.fabrication._board_design import Copper
from heirs_hil.fabrication._gerber import gerber_files
from heirs_hil.files import write_text

LAYERS = {
    "top_copper.gtl": "top copper: the cells and the orientation mark",
    "ground_plane.gbl": "bottom copper: the ground plane",
    "top_mask.gts": "openings in the top solder mask: the cells stay bare",
    "bottom_mask.gbs": "openings in the bottom solder mask",
    "top_silkscreen.gto": "top legend: the orientation mark, and a crossed box on each DTE site",
    "outline.gko": "board outline",
    "mounting_holes.drl": "unplated mounting holes (Excellon, mm)",
}


def write_order(folder: Path, copper: Copper) -> None:
    """Write the layers and `order.txt`, loose and as `gerbers.zip`."""
    files = gerber_files(copper.board)
    files["order.txt"] = _notes(copper, list(files))
    with zipfile.ZipFile(folder / "gerbers.zip", "w") as archive:
        for name, text in files.items():
            write_text(folder / name, text)
            entry = zipfile.ZipInfo(name)  # Undated, so that the same board gives the same bytes.
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, text, zipfile.ZIP_DEFLATED, compresslevel=3)


def _notes(copper: Copper, names: Sequence[str]) -> str:
    width, height = copper.board.size_mm
    process = copper.process
    lines = [
        f"Two-layer RF board, {width:.2f} x {height:.2f} mm. {copper.board.note}",
        "",
        "No layer is mirrored. On the top side the mark reads from left to right, with its arrow up.",
        "The copper shapes are resonators, drawn at their finished size. Do not add copper thieving, logos",
        "or order numbers among them, and do not substitute the laminate or its thickness.",
        f"No trace is under {process.min_trace_mm:g} mm wide, and no gap is under {process.min_gap_mm:g} mm.",
        "",
        *(f"{name:<20}{LAYERS[name]}" for name in names),
        "",
        f"Cells: {copper.cell.shape}",
        f"Sized from {copper.cell.origin}",
        f"Laminate: {copper.cell.laminate}. The thickness is that of the dielectric, without the copper."
        if copper.cell.laminate
        else "The laminate, its thickness and the finish are stated in the order. They must be those of the "
        "solved cell.",
    ]
    return "\n".join(lines) + "\n"
