"""The closed-form reflection of square patches over a grounded dielectric."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.constants import epsilon_0, mu_0

from heirs_hil.common import Array, InputError
from heirs_hil.fabrication._process_rules import Process
from heirs_hil.fabrication._shapes import make_shape
from heirs_hil.fabrication._unit_cell import Curve, UnitCell
from heirs_hil.fabrication.solver import incidence
from heirs_hil.model import SPEED_OF_LIGHT, Coverage, Layout, one_of, positive_number

_SAMPLES = 2001


@dataclass(frozen=True, kw_only=True)
class PatchModel:
    """Square patches in closed form. Do not order a board from this model: use `CellSolver`.

    It holds only for a pitch far below the wavelength. At a pitch of half a wavelength on its default
    laminate, it resonates at 11.7 mm instead of 8.5 mm, and its phase is up to 180 degrees off.

    Attributes:
        permittivity, loss_tangent, thickness_mm: the laminate; FR-4 of 1.6 mm by default.
        polarization: "te" or "tm".
        incidence_deg: angle from the normal; that of the base station when None.
    """

    permittivity: float = 4.4
    loss_tangent: float = 0.02
    thickness_mm: float = 1.6
    polarization: str = "te"
    incidence_deg: float | None = None

    def __post_init__(self) -> None:
        if positive_number("permittivity", self.permittivity) < 1:
            raise InputError(f"permittivity is {self.permittivity:g}: give the relative value, at least 1")
        positive_number("loss_tangent", self.loss_tangent, or_zero=True)
        positive_number("thickness_mm", self.thickness_mm)
        one_of("polarization", self.polarization, "te", "tm")


def patch_reflection(
    model: PatchModel, sides_mm: Array, period_mm: float, frequency_hz: float, incidence_deg: float
) -> Array:
    """The reflection at the patches' plane for each side, with exp(+jwt).

    The grid is a capacitance (Luukkonen's model, with Costa's correction for the nearby ground) in
    parallel with the shorted line that the laminate forms. It holds for periods well under a wavelength.
    """
    period, height, omega = period_mm / 1000, model.thickness_mm / 1000, 2 * math.pi * frequency_hz
    sine_squared = math.sin(math.radians(incidence_deg)) ** 2
    relative = model.permittivity * (1 - 1j * model.loss_tangent)
    effective = (relative + 1) / 2
    in_air, in_laminate = omega / SPEED_OF_LIGHT * np.sqrt([1 - sine_squared, relative - sine_squared])

    scale = 2 * period * epsilon_0 / math.pi
    capacitance = -scale * effective * np.log(np.sin(math.pi / 2 * (1 - sides_mm / period_mm)))
    if model.polarization == "te":
        capacitance = capacitance * (1 - sine_squared / (2 * effective))
        air, line = omega * mu_0 / in_air, omega * mu_0 / in_laminate
    else:
        air, line = in_air / (omega * epsilon_0), in_laminate / (omega * epsilon_0 * relative)
    capacitance = capacitance - scale * math.log1p(-math.exp(-4 * math.pi * height / period))
    admittance = 1j * omega * capacitance + 1 / (1j * line * np.tan(in_laminate * height))
    reflection: Array = (1 - air * admittance) / (1 + air * admittance)
    return reflection


def modelled_cell(model: PatchModel, layout: Layout, coverage: Coverage, process: Process) -> UnitCell:
    """The model over every side that `process` can make at the layout's pitch."""
    period_mm = 1000 * min(layout.pitch_y, layout.pitch_z)
    incidence_deg = model.incidence_deg
    if incidence_deg is None:
        incidence_deg = float(incidence(coverage.bs_direction))
    if not 0 <= incidence_deg < 89.9:
        raise InputError(f"the incidence is {incidence_deg:g} degrees: give incidence_deg from 0 to 89")
    smallest, largest = max(process.min_trace_mm, period_mm / 10), period_mm - process.min_gap_mm
    if smallest >= largest:
        raise InputError(f"no patch fits a pitch of {period_mm:g} mm: lower --min-trace-mm and --min-gap-mm")
    sides_mm = np.linspace(smallest, largest, _SAMPLES)

    def curve(frequency_hz: float) -> Curve:
        reflection = patch_reflection(model, sides_mm, period_mm, frequency_hz, incidence_deg)
        return Curve(sides_mm, np.abs(reflection), np.unwrap(np.angle(reflection)))

    origin = (
        f"approximate closed-form patch model: permittivity {model.permittivity:g}, loss tangent "
        f"{model.loss_tangent:g}, {model.thickness_mm:g} mm thick, {model.polarization.upper()} at "
        f"{incidence_deg:.0f} degrees"
    )
    shape = make_shape("square-patch", {})
    return UnitCell(shape, curve(layout.frequency_hz), curve, origin, period_mm, approximate=True)
