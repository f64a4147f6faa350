import numpy as np
import pytest

from heirs_hil import Coverage, InputError, Layout
from heirs_hil.model import beam_gain
from heirs_hil.model._coverage import FarField
from support.worlds import field, gaussian


def test_index_runs_up_each_column_from_the_left():
    layout = Layout(rows=2, dte_columns=2, ste_columns=1, pitch_y=0.02, pitch_z=0.01)
    assert layout.dte_sites.tolist() == [0, 1, 2, 3]
    assert layout.to_front_view(np.arange(6), np.arange(6), -1).tolist() == [[1, 3, 5], [0, 2, 4]]
    np.testing.assert_allclose(layout.positions[[0, 1, 2]], [[-0.02, -0.005], [-0.02, 0.005], [0, -0.005]])


def test_a_mask_is_read_from_the_front_top_row_first():
    layout = Layout(mask=["D.S", "SDD"])
    assert (layout.dte_sites.tolist(), layout.ste_sites.tolist()) == ([1, 2, 4], [0, 5])
    assert layout.from_front_view(np.array([[7, 0, 0], [0, 8, 9]]), layout.dte_sites).tolist() == [7, 8, 9]


def test_a_uniform_surface_is_a_mirror():
    """Lit from the upper right, it reflects to the lower left."""
    layout, azimuth, zenith = Layout(12, 0, 12), np.arange(-90, 91), np.arange(181)
    gains = beam_gain(layout, Coverage(30, 70), azimuth[:, None], zenith, ste=np.ones(144))
    best = np.unravel_index(gains.argmax(), gains.shape)
    assert (azimuth[best[0]], zenith[best[1]]) == (-30, 110)
    assert gains.max() == pytest.approx(144**2)


def test_beam_gain_is_the_field_formula():
    layout = Layout(mask=["SD.S", "DSSS", "S.DS"], pitch_y=0.017, pitch_z=0.023)
    ste, angles = gaussian(np.random.default_rng(0), 7), (np.array([-40.0, 15.0]), np.array([100.0, 150.0]))
    expected = np.abs(field(layout, "S", ste, (60, 60), angles)) ** 2
    np.testing.assert_allclose(beam_gain(layout, Coverage(), *angles, ste=ste), expected)


def test_far_field_adjoint():
    generator, layout = np.random.default_rng(1), Layout(3, 2, 2)
    far_field = FarField(layout, layout.ste_sites, generator.uniform(-1, 1, (9, 2)))
    reflections, values = gaussian(generator, 6), gaussian(generator, 9)
    assert np.vdot(values, far_field.field(reflections)) == pytest.approx(
        np.vdot(far_field.adjoint(values), reflections)
    )


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Layout(rows=0), "rows"),
        (lambda: Layout(rows=2.5), "whole number"),
        (lambda: Layout(6, 0, 0), "no elements"),
        (lambda: Layout(10**9, 10**9), "limit"),
        (lambda: Layout(mask=["DX"]), "'X'"),
        (lambda: Layout(mask=["DD", "D"]), "differ in length"),
        (lambda: Layout(mask="DS"), "list of strings"),
        (lambda: Layout(pitch_y=float("nan")), "pitch_y"),
        (lambda: Coverage(azimuth_deg=(45, -45)), "rising"),
        (lambda: Coverage(bs_azimuth_deg=120), "in front"),
    ],
)
def test_bad_geometry(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
