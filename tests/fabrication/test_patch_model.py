"""The closed-form patch against limits that have simple answers."""

import numpy as np
import pytest

from heirs_hil import InputError
from heirs_hil.fabrication import PatchModel
from heirs_hil.fabrication._patch_model import patch_reflection

SIDES = np.linspace(2, 19.9, 300)


@pytest.mark.parametrize("polarization", ["te", "tm"])
def test_a_lossless_cell_reflects_all_and_its_phase_falls_with_size(polarization):
    reflection = patch_reflection(PatchModel(loss_tangent=0, polarization=polarization), SIDES, 20, 7.5e9, 40)
    np.testing.assert_allclose(np.abs(reflection), 1)
    phase = np.unwrap(np.angle(reflection))
    assert (np.diff(phase) < 0).all()
    assert 270 < np.degrees(np.ptp(phase)) < 360


@pytest.mark.parametrize("polarization", ["te", "tm"])
def test_no_patch_over_air_is_a_displaced_mirror(polarization):
    model = PatchModel(permittivity=1, loss_tangent=0, thickness_mm=30, polarization=polarization)
    delay = 2 * (2 * np.pi * 7.5e9 / 299_792_458) * 0.03 * np.cos(np.radians(50))
    assert patch_reflection(model, np.zeros(1), 10, 7.5e9, 50)[0] == pytest.approx(-np.exp(-1j * delay))


def test_a_thin_cell_resonates_where_its_lumped_circuit_does():
    period, gap, height = 2e-3, 0.1e-3, 1e-3
    capacitance = 2 * period * 8.854e-12 * 1.5 / np.pi * np.log(2 * period / (np.pi * gap))
    resonance_hz = 1 / (2 * np.pi * np.sqrt(4e-7 * np.pi * height * capacitance))
    model = PatchModel(permittivity=2, loss_tangent=0, thickness_mm=1)
    below, above = (
        np.angle(patch_reflection(model, np.array([1.9]), 2, resonance_hz * k, 0)) for k in (0.9, 1)
    )
    assert above < 0 < below


def test_loss_absorbs_most_at_resonance():
    reflection = patch_reflection(PatchModel(), SIDES, 20, 7.5e9, 0)
    assert np.abs(reflection).max() < 1
    assert abs(np.angle(reflection[np.argmin(np.abs(reflection))])) < 0.3


@pytest.mark.parametrize("bad", [{"permittivity": 0.5}, {"thickness_mm": 0}, {"polarization": "left"}])
def test_bad_laminates_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        PatchModel(**bad)
