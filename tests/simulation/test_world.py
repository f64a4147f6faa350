from pathlib import Path

import numpy as np
import pytest

from heirs_hil import InputError
from heirs_hil.algorithms import DsdMo, GridlessPaths
from heirs_hil.experiments import Assembly, load_scenario
from heirs_hil.scenario._scenario_files import template_path
from support.worlds import ONE_ANTENNA, SMALL, error_db, field, gaussian, readings_by_loops, sounded

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.exists(), reason="the outside data sets are not beside the checkout")


def world(*settings):
    scenario = load_scenario(None, {key: value for part in settings for key, value in part.items()})
    return Assembly(scenario, np.ones(scenario.layout().ste_count)).world


def test_the_papers_powers():
    """-174 dBm/Hz over 300 kHz makes 30 dBm an SNR of -0.2 dB."""
    powers = world().powers
    assert 10 * np.log10([powers.noise, powers.transmit, powers.pilot]) + 30 == pytest.approx(
        [-119.23, 30.11, 45.11], abs=0.01
    )


def test_mean_power_of_the_cascade():
    gains = 10 ** (-4.99 - 2 * np.log10(25)) * 10 ** (-4.99 - 2 * np.log10(12))
    powers = [np.mean(np.abs(world(SMALL, {"seed": seed}).truth.cascade) ** 2) for seed in range(400)]
    assert np.mean(powers) / gains == pytest.approx(0.4**2, rel=0.15)


def line_of_sight_profile(layout, bs_angles, ue_angles):
    terms = np.array([field(layout, "D", one, bs_angles, ue_angles) for one in np.eye(layout.dte_count)])
    return terms / terms[0]


def test_a_line_of_sight_follows_the_field_formula():
    aim = {
        "coverage.azimuth_deg": [-25, -25],
        "coverage.zenith_deg": [115, 115],
        "channel.bs_paths": 1,
        "channel.ue_paths": 1,
    }
    cascade = world(ONE_ANTENNA, aim).truth.cascade.ravel()
    np.testing.assert_allclose(
        cascade / cascade[0], line_of_sight_profile(load_scenario().layout(), (60, 60), (-25, 115))
    )


def test_a_traced_scene_agrees_with_its_own_geometry(tmp_path):
    """The surface faces -y, so +x of the scene is to its right. Distances give the phases independently."""
    nodes = {"BR": np.array([300.0, -400, 200]), "RM": np.array([-100.0, -500, -300])}

    def angles(vector):
        x, y, z = vector / np.linalg.norm(vector)
        return f"{np.degrees(np.arctan2(y, x))} {np.degrees(np.arcsin(z))}"

    (tmp_path / "Info_BR.txt").write_text(
        f"30 1e-8 -10 {angles(nodes['BR'])} {angles(-nodes['BR'])}\n0 1e-8 0 90 0 0 0"
    )
    (tmp_path / "Info_RM.txt").write_text(
        f"0 0 0 0 0 270 0\r\n<ue>\r\n15 1e-8 -30 {angles(-nodes['RM'])} {angles(nodes['RM'])}"
    )
    traced = {"channel": {"model": "ray-traced", "folder": str(tmp_path), "user_indices": [1]}}
    cascade = world(ONE_ANTENNA, traced).truth.cascade.ravel()
    layout = load_scenario().layout()
    y, z = layout.positions[layout.dte_sites].T
    elements = np.column_stack([y, 0 * y, z])
    detour = sum(np.linalg.norm(node - elements, axis=1) - np.linalg.norm(node) for node in nodes.values())
    expected = 1e-5 * np.exp(1j * np.radians(45) - 2j * np.pi * detour / layout.wavelength)
    np.testing.assert_allclose(cascade, expected, rtol=0.01)
    with pytest.raises(InputError, match="behind the surface"):
        world(ONE_ANTENNA, traced, {"channel.facing_azimuth_deg": 0})


def test_matrices_from_a_file(tmp_path):
    generator = np.random.default_rng(0)
    to_bs, from_users, direct = (
        gaussian(generator, 5, 24),
        gaussian(generator, 2, 24, 3),
        gaussian(generator, 2, 5, 3),
    )
    np.savez(tmp_path / "matrices.npz", G=to_bs, H=from_users, direct=direct)
    source = {"channel.model": "file", "channel.file": str(tmp_path / "matrices.npz")}
    truth, states = world(SMALL, source).truth, generator.integers(2, size=12)
    np.testing.assert_allclose(
        truth.uplink(states), direct + to_bs @ np.diag([*(1 - 2 * states), *[1] * 12]) @ from_users
    )
    truth.save(tmp_path / "saved.mat")
    again = world(SMALL, source, {"channel.file": str(tmp_path / "saved.mat")}).truth
    np.testing.assert_array_equal(again.uplink(states), truth.uplink(states))
    with pytest.raises(InputError, match=r"G has shape \(5, 24\)"):
        world(source)


def test_readings_are_the_channel_plus_the_stated_noise():
    capture, truth = sounded(600, SMALL)
    noise = capture.received - readings_by_loops(truth, capture.states, capture.pilots)
    assert np.mean(np.abs(noise) ** 2) / capture.noise_power == pytest.approx(1, abs=0.06)


def test_a_stuck_element_ignores_its_commands():
    healthy, stuck = (
        world(SMALL).truth,
        world(SMALL, {"impairments": {"stuck_elements": [2], "stuck_state": 1}}).truth,
    )
    np.testing.assert_allclose(stuck.uplink(np.zeros(12)), healthy.uplink(np.eye(12)[2]))


def test_spread_between_elements():
    large = ONE_ANTENNA | {"surface.rows": 40, "surface.dte_columns": 40}
    spread = {"impairments": {"element_phase_spread_deg": 20, "element_gain_spread_db": 1}}
    ratio = world(large, spread).truth.cascade / world(large).truth.cascade
    assert (np.angle(ratio, deg=True).std(), (20 * np.log10(np.abs(ratio))).std()) == pytest.approx(
        (20, 1), rel=0.06
    )


def test_antenna_phases_belong_to_antennas():
    ratio = world({"impairments.unknown_antenna_phases": True}).truth.cascade / world().truth.cascade
    np.testing.assert_allclose(np.abs(ratio), 1)
    np.testing.assert_allclose(ratio, np.broadcast_to(ratio[:, :1], ratio.shape))
    assert np.linalg.matrix_rank(ratio[0, 0], tol=1e-9) == 1
    assert np.abs(ratio.mean()) < 0.5


def test_a_direct_path_has_the_stated_power():
    plain, direct = world(SMALL).truth, world(SMALL, {"impairments.direct_path_db": 20}).truth
    surface = np.mean(
        [
            np.abs(plain.uplink(states)[0]) ** 2
            for states in np.random.default_rng(0).integers(2, size=(3000, 12))
        ]
    )
    assert np.mean(np.abs(direct.static - plain.static)[0] ** 2) / surface == pytest.approx(100, rel=0.1)


def test_drift_turns_the_phase_slot_by_slot():
    drifting = world(ONE_ANTENNA, {"impairments.drift_deg_per_slot": 2, "channel.noise": False})
    readings = np.concatenate(
        [drifting.receive(0, np.zeros((3, 24), dtype=int), np.ones((3, 1))) for _ in range(2)]
    )
    np.testing.assert_allclose(
        np.angle(readings / readings[0], deg=True).ravel(), 2 * np.arange(6), atol=1e-9
    )


def test_reflections_are_interpolated_and_never_extrapolated(tmp_path):
    (tmp_path / "gamma.csv").write_text(
        "freq_ghz,off_mag_db,off_phase_deg,on_mag_db,on_phase_deg\n7,0,170,-4,0\n8,0,-170,-8,90\n"
    )
    table = {"surface.reflections_file": str(tmp_path / "gamma.csv")}
    np.testing.assert_allclose(world(table).truth.gamma, [-1, 10 ** (-6 / 20) * np.exp(0.25j * np.pi)])
    with pytest.raises(InputError, match="covers 7 to 8 GHz"):
        world(table, {"frequency_ghz": 9})


@needs_data
def test_the_measured_opensourceris_states():
    path = str(DATA / "opensourceris" / "gamma_on_off.csv")
    for frequency, degrees in ((5.53, 179), (5.15, 105)):
        off, on = world({"surface.reflections_file": path, "frequency_ghz": frequency}).truth.gamma
        assert abs(np.angle(on / off, deg=True)) == pytest.approx(degrees, abs=1.5)


@needs_data
def test_the_factory():
    factory = load_scenario(template_path("factory"), {"channel.folder": str(DATA / "factory-60ghz")})
    capture, truth = sounded(360, factory.model_dump(mode="json", exclude_none=True))
    assert error_db(DsdMo().estimate(capture), truth) < -14
    assert error_db(GridlessPaths().estimate(capture), truth) < -23
