"""The room against closed forms, and against sums over point sources that share no code with it."""

import json
from pathlib import Path

import numpy as np
import pytest

from heirs_hil import HeirsWarning, InputError
from heirs_hil.experiments import Assembly, load_scenario
from heirs_hil.scenario import template_path
from support.command import succeeds
from support.worlds import ONE_ANTENNA, field, gains_over_random_db, place, point_source, site_points

LIGHT, CARRIER = 299_792_458, 7.5e9
BS, USER = np.array([1.0, -0.6, 0.2]), np.array([2.0, 0.9, -0.3])
WALLS = [[0, 4], [-2, 3], [-1.5, 1]]


def room(bs=BS, user=USER, **tables):
    places = {"coverage.bs_position_m": list(bs), "coverage.users": [{"position_m": list(user)}]}
    changes = {f"{table}.{key}": value for table, keys in tables.items() for key, value in keys.items()}
    return load_scenario(
        None, ONE_ANTENNA | places | {"channel.model": "room", "surface.ste_columns": 0} | changes
    )


def world_of(scenario):
    return Assembly(scenario).world


def links(scenario, frequency_hz=CARRIER):
    """The (M,) cascade and the static term of a link with one antenna at each end."""
    channel = world_of(scenario).channel(0.0, frequency_hz)
    return channel.cascade.ravel(), channel.static.item()


def free_space(distance_m, frequency_hz):
    return (
        LIGHT
        / frequency_hz
        / (4 * np.pi * distance_m)
        * np.exp(-2j * np.pi * frequency_hz * distance_m / LIGHT)
    )


@pytest.mark.parametrize(("angle_deg", "frequency_hz"), [(0, CARRIER), (40, CARRIER), (40, 6e9)])
def test_a_far_plate_follows_the_radar_equation(angle_deg, frequency_hz):
    plate = {"rows": 10, "dte_columns": 12, "pitch_y_mm": 20, "pitch_z_mm": 15}
    horns = {"bs_gain_dbi": 15, "ue_gain_dbi": 10}
    scenario = room(place(-angle_deg, 90, 200), place(angle_deg, 90, 300), surface=plate, channel=horns)
    wavelength = LIGHT / frequency_hz
    cross_section = 4 * np.pi * (0.24 * 0.15 * np.cos(np.radians(angle_deg)) / wavelength) ** 2
    expected = 10**2.5 * wavelength**2 * cross_section / ((4 * np.pi) ** 3 * 200**2 * 300**2)
    assert abs(links(scenario, frequency_hz)[0].sum()) ** 2 / expected == pytest.approx(1, rel=1e-3)


def test_a_large_plate_is_a_mirror_in_level_and_phase():
    bs, user = place(-20, 90, 0.8), place(20, 90, 1.0)
    horns = {"bs_gain_dbi": 10, "ue_gain_dbi": 10}
    cascade, _ = links(room(bs, user, surface={"rows": 160, "dte_columns": 160}, channel=horns))
    assert cascade.sum() / (10 * free_space(1.8, CARRIER)) == pytest.approx(1, abs=0.05)


def test_far_nodes_give_the_plane_wave():
    scenario = room(place(60, 60, 1e5), place(-20, 120, 1e5))
    cascade, _ = links(scenario)
    expected = np.array([field(scenario.layout(), "D", one, (60, 60), (-20, 120)) for one in np.eye(24)])
    np.testing.assert_allclose(cascade / cascade[0], expected / expected[0], atol=1e-4)


@pytest.mark.parametrize("frequency_hz", [CARRIER, 7.31e9])
def test_walls_and_a_scatterer_against_images_listed_by_hand(frequency_hz):
    scatterer, cross_section, reflection = np.array([1.5, 2.0, 0.5]), 0.1, -(10 ** (-6 / 20))
    echoes = {"walls_m": WALLS, "wall_reflection_db": -6, "direct_loss_db": 20}
    scenario = room(channel=echoes | {"scatterers": [{"position_m": list(scatterer), "rcs_dbsm": -10}]})
    sites, cell_area = site_points(scenario.layout(), "D"), (LIGHT / CARRIER / 2) ** 2

    def images(x, y, z):
        return np.array([[8 - x, y, z], [x, -4 - y, z], [x, 6 - y, z], [x, y, -3 - z], [x, y, 2 - z]])

    def lit(node):
        distance = np.linalg.norm(node - scatterer)
        return (
            np.sqrt(cross_section / (4 * np.pi))
            * np.exp(-2j * np.pi * frequency_hz * distance / LIGHT)
            / distance
        )

    def hop(node):
        waves = point_source(sites, np.vstack([node, images(*node), scatterer]), frequency_hz)
        return np.array([1, *[reflection] * 5, lit(node)]) @ waves * np.sqrt(cell_area / (4 * np.pi))

    sources = np.vstack([BS, images(*BS), BS * [-1, 1, 1], scatterer])
    direct = np.array([0.1, *[reflection] * 6, lit(BS)]) @ free_space(
        np.linalg.norm(sources - USER, axis=1), frequency_hz
    )
    cascade, static = links(scenario, frequency_hz)
    np.testing.assert_allclose(cascade, 1j * hop(BS) * hop(USER), rtol=1e-9)
    assert static / direct == pytest.approx(1)


def test_the_surface_hides_the_wall_behind_it():
    far_walls = {"walls_m": [[0, 1e6], [-1e6, 1e6], [-1e6, 1e6]], "direct_loss_db": 300}
    hidden = links(room([1, -1, 0], [1, 1, 0], channel=far_walls))[1]
    seen = links(room([1, 0, 0], [1, 2, 0], channel=far_walls))[1]
    assert seen / free_space(np.sqrt(8), CARRIER) == pytest.approx(-(10 ** (-8 / 20)), rel=1e-4)
    assert abs(hidden) < 1e-4 * abs(seen)


def test_swapping_the_nodes_transposes_the_channel():
    """Reciprocity, with directive arrays and several bounces."""
    echoes = {"walls_m": WALLS, "wall_bounces": 3, "scatterers": [{"position_m": [3, -1, 0]}]}
    one, other = (
        world_of(
            room(
                *nodes,
                link={"bs_antennas": b, "ue_antennas": u},
                channel=echoes | {"bs_gain_dbi": g, "ue_gain_dbi": h},
            )
        ).truth
        for nodes, b, u, g, h in (((BS, USER), 3, 2, 12, 6), ((USER, BS), 2, 3, 6, 12))
    )
    np.testing.assert_allclose(one.cascade, other.cascade.swapaxes(2, 3), rtol=1e-9)
    np.testing.assert_allclose(one.static, other.static.swapaxes(1, 2), rtol=1e-9)


def test_a_position_and_its_direction_and_distance_are_one_place():
    polar = {"bs_position_m": None, "bs_azimuth_deg": -30, "bs_zenith_deg": 80, "bs_distance_m": 1.5}
    polar["users"] = [{"azimuth_deg": 25, "distance_m": 2}]
    np.testing.assert_allclose(
        links(room(coverage=polar))[0], links(room(place(-30, 80, 1.5), place(25, 90, 2)))[0]
    )


def test_unlisted_users_are_drawn_from_the_area():
    area = {"azimuth_deg": [10, 20], "zenith_deg": [90, 90], "distance_m": [2, 3]}
    first, *drawn = np.array(world_of(room(link={"users": 9}, coverage=area)).source.placement.users)
    np.testing.assert_array_equal(first, USER)
    x, y, z = np.transpose(drawn)
    assert np.allclose(z, 0)
    assert np.all(np.abs(np.degrees(np.arctan2(y, x)) - 15) < 5)
    assert np.all(np.abs(np.hypot(x, y) - 2.5) < 0.5)
    assert len(set(x)) == 8


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"bs": [-1, 0, 0]}, "base station is behind the surface"),
        ({"user": [0, 1, 0]}, "user 0 is in the plane of the surface"),
        ({"user": [0.01, 0, 0]}, "within one wavelength .* of the surface"),
        ({"user": BS}, "within one wavelength .* of the base station"),
        ({"bs": [0.05, 1, 0], "link": {"bs_antennas": 12}}, "antenna of the base station is behind"),
        ({"user": [9, 0, 0], "channel": {"walls_m": WALLS}}, "outside channel.walls_m"),
        ({"channel": {"walls_m": [[0.5, 4], [-2, 3], [-1, 1]]}}, "surface is outside"),
        ({"channel": {"scatterers": [{"position_m": [-1, 0, 0]}]}}, "scatterer 0 is behind"),
        ({"coverage": {"bs_position_m": None}}, "base station's place"),
        ({"coverage": {"bs_distance_m": 2}}, "remove one"),
        ({"coverage": {"users": [{"azimuth_deg": 3}]}}, "either position_m"),
        ({"link": {"users": 2}}, "a place for user 1"),
        ({"channel": {"model": "saleh-valenzuela", "bs_gain_dbi": 3}}, "model = 'room'"),
    ],
)
def test_impossible_rooms(changes, cause):
    with pytest.raises(InputError, match=cause):
        world_of(room(**changes))


@pytest.mark.parametrize("key", ["bs_distance_m", "bs_departure_deg"])
def test_keys_of_the_plane_wave_model_are_not_ignored_in_silence(key):
    with pytest.warns(HeirsWarning, match=f"does not use channel.{key}: give coverage.bs_distance_m"):
        world_of(room(channel={key: 3}))


@pytest.mark.parametrize("key", ["channel.bs_distance_m", "channel.ue_distance_m", "coverage.bs_distance_m"])
def test_plane_waves_warn_inside_the_fraunhofer_distance(key, recwarn):
    """The default grid is 8 by 6 half wavelengths, so 2 D^2 / wavelength is 50 wavelengths, or 2.0 m."""
    world_of(load_scenario(None, {"ste.method": "random", key: 2.01}))
    assert not recwarn.list
    with pytest.warns(HeirsWarning, match="Fraunhofer"):
        world_of(load_scenario(None, {"ste.method": "random", key: 1.99}))


def test_the_templates_feed_reaches_the_export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    succeeds("init", "room.toml", "--template", "room")
    succeeds("export", "room.toml", "-o", "fab", "--set", "ste.options.starts=2")
    scenario, summary = load_scenario(template_path("room")), json.loads(Path("fab/export.json").read_text())
    assert summary["coverage"][0]["bs_distance_m"] == pytest.approx(np.linalg.norm([1.3, 0.75, 0.2]))
    assert "1.51 m away" in Path("fab/report.html").read_text(encoding="utf-8")
    ste = np.exp(1j * np.radians(np.load("fab/phase_map.npz")["phase_deg"]))
    fifth_db = np.percentile(gains_over_random_db(scenario.layout(), scenario.areas()[0], ste, 25), 5)
    assert summary["ideal"]["fifth_percentile_gain_db"] == pytest.approx(fifth_db, abs=0.3)
    assert fifth_db > 9
