import pytest

from heirs_hil import HeirsWarning, InputError
from heirs_hil.experiments import Scenario, load_scenario
from heirs_hil.scenario._scenario_files import as_toml, template_names, template_path


def load(tmp_path, text, encoding="utf-8", overrides=None):
    (tmp_path / "scenario.toml").write_bytes(text.encode(encoding))
    return load_scenario(tmp_path / "scenario.toml", overrides)


@pytest.mark.parametrize("name", template_names())
def test_templates_load_and_survive_being_stored(tmp_path, name):
    scenario = load_scenario(template_path(name))
    assert as_toml(load(tmp_path, as_toml(scenario))) == as_toml(scenario)


def test_the_paper_template_holds_the_defaults():
    stripped = load_scenario(template_path("paper"), {"name": None, "link.pnr_db": None, "link.snr_db": None})
    assert as_toml(stripped) == as_toml(Scenario())


def test_a_guessed_code_page_is_announced(tmp_path):
    with pytest.warns(HeirsWarning, match="not UTF-8"):
        assert load(tmp_path, 'name = "Hall Ü"', "cp1252").name == "Hall Ü"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(tmp_path, encoding):
    scenario = load(tmp_path, 'Name = "Hall Ü"\r\n[Estimation]\r\nMETHOD = "CS-EST"\r\n', encoding)
    assert (scenario.name, scenario.estimation.method) == ("Hall Ü", "cs-est")


def test_paths_follow_the_file_and_overrides_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    scenario = load(tmp_path, '[ste]\nfile = "map.csv"', overrides={"surface.reflections_file": "gamma.csv"})
    assert scenario.ste.file == str(tmp_path / "map.csv")
    assert scenario.surface.reflections_file == str(tmp_path / "elsewhere" / "gamma.csv")


def test_an_override_displaces_its_alternative(tmp_path):
    text = "[link]\nsnr_db = 3\n[estimation]\noptions = { bs_rank = 2 }"
    scenario = load(tmp_path, text, overrides={"link.transmit_power_dbm": 20, "estimation.method": "auto"})
    assert (scenario.link.snr_db, scenario.estimation.options) == (None, {})


def test_naming_the_same_method_in_capitals_keeps_its_options(tmp_path):
    text = "[estimation]\noptions = { bs_rank = 2 }"
    assert load(tmp_path, text, overrides={"estimation.method": "DSD-MO"}).estimation.options == {
        "bs_rank": 2
    }


@pytest.mark.parametrize(
    ("arrangement", "mask"),
    [("blocks", ("DDSS", "DDSS")), ("interleaved", ("SDSD", "DSDS")), ("sparse", (".D.D", "D.D."))],
)
def test_arrangements(arrangement, mask):
    surface = {"rows": 2, "dte_columns": 2, "ste_columns": 2, "arrangement": arrangement}
    assert load_scenario(None, {"surface": surface}).layout().mask == mask


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[sounding]\npilot = 3", "unknown key 'sounding.pilot': did you mean 'pilots'"),
        ("pilots = 3", "did you mean 'sounding.pilots'"),
        ("[sounding]\npilots = 'many'", "sounding.pilots = many"),
        ("[surface]\nrows = true", "surface.rows: true is not a number"),
        ("[surface]\nbits = 5", "surface.bits = 5"),
        ("[surface]\nrows = 100000\ndte_columns = 100000", "exceed the limit"),
        ("[surface]\nrows = 2\nmask = ['DS']", "both mask and rows"),
        ("[link]\npnr_db = nan", "link.pnr_db"),
        ("[link]\nsnr_db = 1\ntransmit_power_dbm = 1", "remove one"),
        ("[link]\nstreams = 7", "at most 6"),
        ("[channel]\nmodel = 'ray-traced'", "'folder'"),
        ("[impairments]\nstuck_elements = [24]", "0 to 23"),
        ("frequency_ghz = 7,5", "line 1"),
        ("format_version = 2\nnew_key = 1", "upgrade"),
    ],
)
def test_bad_scenarios_get_one_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        load(tmp_path, text)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "ending"),
    [
        ({"coverage.azimuth_deg": 3}, "a list in square brackets"),
        ({"coverage.azimuth_deg": [1, 2, 3]}, "a list of at most 2 values"),
        ({"link.users": "x"}, "a whole number"),
        ({"link.users": 1.5}, "a whole number"),
        ({"frequency_ghz": "x"}, "a number"),
        ({"name": 3}, "text in quotes"),
        ({"sounding.one_hot": "x"}, "true or false"),
        ({"sounding.pilots": "x"}, "a whole number or 'auto'"),
        ({"ste": 3}, "a table"),
        ({"bench.vna": {"driver": "rs-znb", "ue_ports": []}}, "a list of 1 or more values"),
        ({"bench.vna": {"driver": "rs-znb", "ue_ports": [0]}}, "greater than or equal to 1"),
    ],
)
def test_a_wrong_value_is_explained_in_the_terms_of_toml(changes, ending):
    with pytest.raises(InputError) as caught:
        load_scenario(None, changes)
    assert str(caught.value).endswith(f"is not allowed: it must be {ending}")
