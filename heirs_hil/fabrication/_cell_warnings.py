"""Reasons to doubt a unit cell, each with what to change."""

import math

import numpy as np

from heirs_hil.common import Array
from heirs_hil.fabrication._size_range import pitch_mm
from heirs_hil.fabrication._solved_cell import SolvedCell
from heirs_hil.fabrication._unit_cell import Curve, UnitCell
from heirs_hil.fabrication.solver import incidence, plane_of_incidence
from heirs_hil.model import Layout, to_db

_MOST_ERROR_DEG = 10
_MOST_LOSS_DB = 3
_MOST_CROSS_POLAR_DB = -15
_LEAST_SPAN_DEG = 180
_LOSSY_TANGENT = 0.005
# In wavelengths in the laminate. A square patch spans about 320 degrees at the first, and 240 at the second.
_GOOD_THICKNESS, _MOST_THICKNESS = 0.1, 0.2
_COARSE_STEP = np.pi / 2
_SAME_ANGLE_DEG = 1
_RESONANCE_SHIFT = 0.03  # Of the size, from normal to grazing incidence: typical of solved patches.


def error_warnings(error_deg: float) -> list[str]:
    if error_deg <= _MOST_ERROR_DEG:
        return []
    return [
        f"the cell's phases may be {error_deg:.0f} degrees off, as a second and finer solution shows: solve "
        "it with a higher --refinement, or use a thicker laminate, on which the resonance is less sharp"
    ]


def solved_warnings(solved: SolvedCell, sizes_mm: Array | None = None) -> list[str]:
    """A thick laminate, high loss, cross-polar reflection and a narrow range of phases."""
    co_polar, cross_polar = solved.wave.split(solved.matrices(solved.sizes_mm), solved.wave.centre)
    power = np.abs(co_polar) ** 2 + np.abs(cross_polar) ** 2
    remedy = "use a thicker laminate (--thickness-mm)" + ", or use a patch" * solved.shape.is_loop
    if solved.laminate.loss_tangent > _LOSSY_TANGENT:
        remedy = "use a laminate with less loss, such as --laminate ro4003c"
    found = _thickness_warnings(solved) or _loss_warnings(solved.sizes_mm, power, remedy)
    cross_power = float(np.abs(cross_polar).max()) ** 2
    if sizes_mm is not None:  # A near feed may be free of it at the centre only.
        cross_power = max(cross_power, float(np.mean(np.abs(solved.reflections(sizes_mm)[1]) ** 2)))
    if (cross_db := to_db(cross_power)) > _MOST_CROSS_POLAR_DB:
        farther = ", or farther away" if len(solved.wave.directions) > 1 else ""
        found.append(
            f"the cell's cross-polar reflection reaches {cross_db:.1f} dB, and a co-polar antenna does not "
            "receive that power: move the base station nearer to the normal, or into the horizontal plane "
            f"(--set coverage.bs_zenith_deg=90) with --polarization te or tm{farther}"
        )
    if (span_deg := solved.cell.curve.span_deg) < _LEAST_SPAN_DEG:
        remedy = (
            "use a thicker laminate, sweep a dimension that lies along the electric field, and let the sizes "
            "pass through the resonance (check the pitch, --dimension, --min-size-mm and --max-size-mm)"
        )
        found.append(
            f"the cell's phase spans only {span_deg:.0f} degrees for sizes from {solved.sizes_mm[0]:g} to "
            f"{solved.sizes_mm[-1]:g} mm: {'remove the cause of the warning above' if found else remedy}"
        )
    return found


def floquet_warnings(layout: Layout, directions: Array) -> list[str]:
    """Whether an array of equal cells reflects a second plane wave, for a source in (n, 2) `directions`."""
    orders = np.array([order for order in np.ndindex(3, 3) if order != (1, 1)]) - 1
    shifts = orders * layout.wavelength / np.array([layout.pitch_y, layout.pitch_z])
    if not (np.linalg.norm(directions[:, None] + shifts, axis=-1) < 1).any():
        return []
    widest_deg = incidence(directions).max()
    most_mm = 1000 * layout.wavelength / (1 + math.sin(math.radians(widest_deg)))
    return [
        f"at {widest_deg:.0f} degrees of incidence the cell itself has a grating lobe, which takes power "
        "from the reflection and makes its phase sensitive to the angle: use a pitch under "
        f"{most_mm:.1f} mm, or move the base station nearer to the normal"
    ]


def table_warnings(layout: Layout, cell: UnitCell, sizes_mm: Array) -> list[str]:
    """Reasons to doubt that the board will reflect as a table or the closed-form model says."""
    shape, curve, notes, pitch, found = cell.shape, cell.curve, cell.notes, pitch_mm(layout), []
    if cell.approximate:
        found.append(
            "the sizes come from the closed-form patch model and are approximate: its phase can be 180 "
            "degrees off, so export again with the built-in solver (CellSolver) before you order"
        )
    periods = [notes.period_mm, notes.period_z_mm] if notes else [cell.period_mm] if cell.period_mm else []
    if periods and not np.allclose(pitch, periods, rtol=0.01):
        found.append(
            f"the cell was solved for a period of {' by '.join(f'{mm:g}' for mm in periods)} mm, but the "
            f"layout's pitch is {pitch[0]:.3f} by {pitch[1]:.3f} mm, which shifts its phases: make the "
            "two agree"
        )
    outward = shape.swept in ("side", "width", "height") and shape.rules[shape.swept][0] > 0
    if outward and not notes and curve.phase[-1] - curve.phase[0] > np.pi / 2:
        found.append(
            "the table's phase rises with size, but the phase of a resonant cell falls: if the solver's time "
            "convention is exp(-iwt), pass --conjugate, or the beam will point the wrong way"
        )
    if (shape.extent(curve.sizes_mm[-1:]) < pitch / 5).all():
        found.append(f"the table's largest size is only {curve.sizes_mm[-1]:g} mm: check --size-unit")
    steps = np.abs(np.diff(curve.phase))
    segment = np.clip(np.searchsorted(curve.sizes_mm, sizes_mm) - 1, 0, len(steps) - 1)
    if (guessed := (steps[segment] > _COARSE_STEP) & ~np.isin(sizes_mm, curve.sizes_mm)).any():
        worst = segment[guessed][np.argmax(steps[segment[guessed]])]
        found.append(
            f"{guessed.sum()} cells lie where the table is coarse (its phase turns by "
            f"{np.degrees(steps[worst]):.0f} degrees between {curve.sizes_mm[worst]:g} and "
            f"{curve.sizes_mm[worst + 1]:g} mm), so their phases are uncertain: solve more sizes there"
        )
    used = (curve.sizes_mm >= sizes_mm.min()) & (curve.sizes_mm <= sizes_mm.max())
    if used.any():
        remedy = "use a laminate that has less loss or is thicker"
        found += _loss_warnings(curve.sizes_mm[used], curve.magnitude[used] ** 2, remedy)
    return found + error_warnings(notes.estimated_error_deg if notes else 0)


def angle_warnings(cell: UnitCell, centre: Array, directions: Array) -> list[str]:
    """Whether a cell may have been solved for another wave than that from the (n, 2) `directions`."""
    angles, solved_deg = incidence(directions), cell.incidence_deg
    met = " to ".join(dict.fromkeys(f"{angle:.0f}" for angle in (angles.min(), angles.max())))
    remedy = "solve the cell at the true angle, as the export does without --cell and --incidence-deg"

    def error_deg(table_deg: float) -> str:
        worst = max(likely_error_deg(cell.curve, table_deg, angle) for angle in (angles.min(), angles.max()))
        return f"about {max(1, round(worst))} degrees off near resonance"

    if solved_deg is None:
        guess = 0 if angles.max() > 20 else 45
        return [
            f"the table does not state its angle of incidence, and the STEs are illuminated at {met} "
            f"degrees. If it was solved at {guess} degrees, its phases may be {error_deg(guess)}: state its "
            f"angle with --incidence-deg, and if that differs, {remedy}"
        ]
    if np.abs(angles - solved_deg).max() > _SAME_ANGLE_DEG:
        return [
            f"the cell was solved at {solved_deg:.0f} degrees of incidence, but the STEs are illuminated at "
            f"{met} degrees, so its phases may be {error_deg(solved_deg)}: {remedy}"
        ]
    # The shapes have two mirror planes, so planes of incidence that mirror each other are alike.
    phi_deg = plane_of_incidence(centre)
    folded = [
        abs((angle + 90) % 180 - 90) for angle in (phi_deg, cell.notes.phi_deg if cell.notes else phi_deg)
    ]
    if abs(folded[0] - folded[1]) > _SAME_ANGLE_DEG:
        return [
            f"the table's plane of incidence is {folded[1]:.0f} degrees from the horizontal, but that of the "
            f"base station is {folded[0]:.0f} degrees, so its phases may be {error_deg(0)}: {remedy}"
        ]
    return []


def likely_error_deg(curve: Curve, solved_deg: float, used_deg: float) -> float:
    """A rough figure for the largest error of a curve that is used at another angle of incidence.

    The wave's impedance changes with the cosine of the angle, which makes the curve steeper or flatter by
    that factor. The resonance also moves by a few percent, whose effect follows from the curve's slope.
    """
    cosines = np.cos(np.radians([solved_deg, used_deg]))
    steepness = 4 * math.atan(math.sqrt(cosines.max() / max(cosines.min(), 1e-9))) - math.pi
    moved = curve.at(curve.sizes_mm * (1 + _RESONANCE_SHIFT * np.ptp(cosines**2)))
    return min(math.degrees(steepness + np.abs(moved.phase - curve.phase).max()), 180.0)


def _thickness_warnings(solved: SolvedCell) -> list[str]:
    thickness_mm, wavelength_mm = solved.laminate.thickness_mm, solved.laminate_wavelength_mm
    if thickness_mm <= _MOST_THICKNESS * wavelength_mm:
        return []
    return [
        f"a laminate of {thickness_mm:g} mm is too thick for this carrier "
        f"({thickness_mm / wavelength_mm:.2f} wavelengths in the dielectric): use a thinner one, with a "
        f"--thickness-mm of about {_GOOD_THICKNESS * wavelength_mm:.2g} or less"
    ]


def _loss_warnings(sizes_mm: Array, power: Array, remedy: str) -> list[str]:
    if (loss_db := -to_db(float(power.min()))) <= _MOST_LOSS_DB:
        return []
    return [
        f"the cell has a high loss near resonance ({loss_db:.1f} dB at a size of "
        f"{sizes_mm[power.argmin()]:g} mm), which weakens the beam: {remedy}"
    ]
