import itertools

import numpy as np
import pytest

from heirs_hil import InputError, Layout
from heirs_hil.algorithms import steer
from heirs_hil.experiments import load_scenario, make_twin
from heirs_hil.scenario import as_toml, template_path
from support.command import refusal, succeeds
from support.rooms import best_states


def paths(layout, *points):
    """(sites,) from the definition: sqrt(cos) exp(-jkd) / d on each hop."""
    column, row = np.divmod(np.arange(layout.rows * layout.columns), layout.rows)
    sites = np.column_stack(
        [0 * row, (column - column.mean()) * layout.pitch_y, (row - row.mean()) * layout.pitch_z]
    )
    lengths = np.linalg.norm(np.array(points)[:, None] - sites, axis=2)
    waves = np.sqrt(np.array(points)[:, :1] / lengths) * np.exp(-2j * np.pi * lengths / layout.wavelength)
    return np.prod(waves / lengths, axis=0)


def test_in_the_small_room_without_echoes_it_gives_the_best_pattern():
    layout, generator = (
        Layout(16, 16, 0, frequency_hz=5.5e9, pitch_y=0.02, pitch_z=0.013),
        np.random.default_rng(0),
    )
    for _ in range(20):
        left, right = np.radians(generator.uniform(10, 50, 2))
        source, target = [np.cos(left), -np.sin(left), 0.1], [2 * np.cos(right), 2 * np.sin(right), -0.2]
        true = paths(layout, source, target)
        found, best = (
            abs((1 - 2 * one) @ true) for one in (steer(layout, source, target), best_states(true, 0))
        )
        assert found == pytest.approx(best, rel=1e-6)


def test_with_measured_reflections_and_stes_it_matches_brute_force():
    layout, gamma = Layout(2, 2, 1), np.array([0.9, 0.5j, -0.7 + 0.1j, -0.2 - 0.6j])
    source, target, ste = [0.2, -0.1, 0.05], [0.4, 0.3, -0.1], np.exp([1j, 2.5j])
    true = paths(layout, source, target)
    best = max(
        itertools.product(range(4), repeat=4), key=lambda x: abs(np.append(gamma[list(x)], ste) @ true)
    )
    assert steer(layout, source, target, gamma, ste=ste).tolist() == list(best)


def test_a_point_behind_the_surface_is_refused():
    with pytest.raises(InputError, match="the target is behind the surface"):
        steer(Layout(), [1, 0, 0], [-1, 0, 0])


def test_the_command_sets_a_pattern_that_is_right_in_the_twins_room_and_not_its_mirror_image(tmp_path):
    free_space = {"channel.walls_m": None, "channel.direct_loss_db": 200}
    target = {"coverage.users": [{"azimuth_deg": 25, "zenith_deg": 100, "distance_m": 1.2}]}
    with make_twin(load_scenario(template_path("opensourceris"), free_space | target)) as twin:
        (tmp_path / "bench.toml").write_text(as_toml(twin.scenario))

        def level_db(place):
            succeeds("steer", tmp_path / "bench.toml", f"--target={place}", "--apply")
            states = twin.board.board.states_of(twin.board.board.latched)[:, 0]
            return 20 * np.log10(abs(twin.world.truth.uplink(states).item()))

        right, mirrored, upside_down = map(level_db, ("25,100,1.2", "-25,100,1.2", "25,80,1.2"))
        truth = twin.world.truth
        best = truth.uplink(best_states(truth.cascade.ravel(), 0)).item()
        assert right == pytest.approx(20 * np.log10(abs(best)), abs=0.1)
        assert max(mirrored, upside_down) < right - 6

        succeeds("steer", tmp_path / "bench.toml", "--target=25,100,1.2", "-o", tmp_path / "pattern.csv")
        succeeds("bench", "set", tmp_path / "pattern.csv", "--scenario", tmp_path / "bench.toml")
        states = twin.board.board.states_of(twin.board.board.latched)[:, 0]
        assert 20 * np.log10(abs(truth.uplink(states).item())) == right


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--target=20", "--apply"], "give AZ,ZEN[,M]"),
        (["--target=120,90", "--apply"], "not in front of the surface"),
        (["--target=20,90,nan", "--apply"], "not in front of the surface"),
        (["--target=20,90"], "nothing would be done"),
    ],
)
def test_the_command_refuses(options, message):
    assert message in refusal("steer", template_path("bench-vna"), *options)
