import numpy as np
import pytest

from heirs_hil import Capture, HeirsWarning, InputError, Layout, Plan
from heirs_hil.importing import import_capture
from support.command import refusal, succeeds
from support.worlds import gaussian

GENERATOR = np.random.default_rng(0)
STATES, VALUES = GENERATOR.integers(2, size=(12, 8)), gaussian(GENERATOR, 12) / 100
PATTERNS = {
    "columns": (",".join(f"e{index}" for index in range(8)), lambda row: ",".join(map(str, row))),
    "numbered": (",".join(map(str, range(8))), lambda row: ",".join(map(str, row))),
    "signs": (",".join("abcdefgh"), lambda row: ",".join(f"{1 - 2 * state:+}" for state in row)),
    "hex": ("pattern", lambda row: f"!0x{np.packbits(row)[0]:02X}"),
    "bits": ("pattern", lambda row: "".join(map(str, row))),
}
READINGS = {
    "real-imag": ("Real,Imag", lambda value: f"{value.real},{value.imag}"),
    "db-deg": (
        "S21 magnitude (dB),S21 phase (deg)",
        lambda value: f"{20 * np.log10(abs(value))},{np.angle(value, deg=True)}",
    ),
    "mag-deg": ("mag,phase", lambda value: f"{abs(value)},{np.angle(value, deg=True)}"),
}


def write(path, *columns, header=True):
    """Each column is (title, format, values)."""
    rows = zip(
        *([title] * header + [text(value) for value in values] for title, text, values in columns),
        strict=True,
    )
    path.write_text("".join(",".join(row) + "\n" for row in rows))
    return path


def check(capture, values=VALUES):
    assert capture.states[0].tolist() == STATES.tolist()
    np.testing.assert_allclose((capture.received / capture.pilots).ravel(), values)


@pytest.mark.parametrize("patterns", PATTERNS)
@pytest.mark.parametrize("readings", READINGS)
def test_one_table_or_two_with_a_header_or_without(tmp_path, patterns, readings):
    left, right = (*PATTERNS[patterns], STATES), (*READINGS[readings], VALUES)
    check(import_capture(write(tmp_path / "both.csv", left, right)))
    check(import_capture(write(tmp_path / "bare.csv", left, right, header=False), reading_format=readings))
    check(
        import_capture(write(tmp_path / "left.csv", left, header=False), write(tmp_path / "right.csv", right))
    )


def test_a_slot_counter_and_a_european_spreadsheet(tmp_path):
    path = write(
        tmp_path / "log.csv",
        ("slot", str, range(12)),
        (*PATTERNS["columns"], STATES),
        (*READINGS["db-deg"], VALUES),
    )
    path.write_bytes(
        ("Messung vom Montag\n\n" + path.read_text().replace(",", ";").replace(".", ","))
        .replace("\n", "\r\n")
        .encode("utf-16")
    )
    check(import_capture(path))


def test_titles_set_the_order_of_columns_and_remarks_are_passed_over(tmp_path):
    columns = [(f"e{index}", str, STATES[:, index]) for index in (7, 0, 3, 1, 2, 6, 5, 4)]
    check(
        import_capture(
            write(
                tmp_path / "log.csv",
                *columns,
                ("note", str, ["checked"] * 12),
                (*READINGS["real-imag"], VALUES),
            )
        )
    )


def test_power_only(tmp_path):
    path = write(
        tmp_path / "rssi.csv",
        (*PATTERNS["hex"], STATES),
        ("power_dbm", lambda value: str(20 * np.log10(abs(value))), VALUES),
    )
    capture = import_capture(path)
    assert capture.power_only
    check(capture, np.abs(VALUES))


def touchstone(value):
    return "! traces\n# GHz S RI R 50\n" + "".join(
        f"{ghz} 0 0 {s.real} {s.imag} 9 9 0 0\n" for ghz, s in [(5.4, 1j), (5.5, value), (5.6, 1j)]
    )


def keysight(value):
    rows = f"5400000000,0,0,0,0\n5500000000,-3,10,{READINGS['db-deg'][1](value)}\n"
    header = "Freq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)"
    return f"!CSV A.01.01\n!Source: Standard\n\nBEGIN CH1_DATA\n{header}\n{rows}END\n"


@pytest.fixture(params=[(".s2p", touchstone), (".csv", keysight)])
def traces(tmp_path, request):
    suffix, text = request.param
    for number, value in enumerate(VALUES, start=1):
        (tmp_path / f"trace{number}{suffix}").write_text(text(value))
    return write(tmp_path / "patterns.csv", (*PATTERNS["hex"], STATES), header=False), suffix


def test_a_file_for_each_pattern_with_10_after_9(tmp_path, traces):
    check(import_capture(traces[0], tmp_path, frequency_hz=5.5e9))
    with pytest.warns(HeirsWarning, match="nearest is used: 5.5 GHz"):
        check(import_capture(traces[0], tmp_path / "trace*", frequency_hz=5.49e9))


def test_trace_files_that_do_not_match(tmp_path, traces):
    patterns, suffix = traces
    for frequency_hz in (None, 7e9):
        with pytest.raises(InputError, match=r"covers 5.4 to"):
            import_capture(patterns, tmp_path, frequency_hz=frequency_hz)
    (tmp_path / f"trace5{suffix}").rename(tmp_path / f"trace04{suffix}")
    with pytest.raises(InputError, match="same number"):
        import_capture(patterns, tmp_path, frequency_hz=5.5e9)
    (tmp_path / f"trace04{suffix}").unlink()
    with (
        pytest.raises(InputError, match=r"12 patterns but .* 11 readings"),
        pytest.warns(HeirsWarning, match="jump"),
    ):
        import_capture(patterns, tmp_path, frequency_hz=5.5e9)


def test_hex_starts_at_the_top_left_and_columns_must_say_their_order(tmp_path):
    (tmp_path / "hex.csv").write_text("pattern,re,im\n0x80,1,0\n0x01,1,0\n0x10,1,0\n")
    capture = import_capture(tmp_path / "hex.csv", layout=Layout(2, 4, 0))
    assert capture.states[0].argmax(axis=1).tolist() == [1, 6, 7]
    path = write(tmp_path / "columns.csv", (*PATTERNS["columns"], STATES), (*READINGS["real-imag"], VALUES))
    with pytest.raises(InputError, match="--order"):
        import_capture(path, layout=Layout(2, 4, 0))
    check(import_capture(path, layout=Layout(2, 4, 0), order="index"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1,0.5,0.2\n1,0,0.1,0.3\n", "--format"),
        ("a,b,re,im\n0,1,1,1\n2,0,1,1\n", "line 3: column 1 holds 2"),
        ("a,b,re,im\n0,1,1,1\n1,0,9.91e37,1\n", "line 3"),
        ("pattern,re,im\n0x0F,1,1\n0xF,1,1\n", "leading zeros"),
        ("a,b,mag,phase\n0,1,1,3.1\n1,0,1,-1.2\n", "degrees or radians"),
        ("a,b,mag,phase_deg\n0,1,-30,31\n1,0,-20,12\n", "check the unit"),
        ("a,b,re\n0,1,1\n1,0,1\n", "no readings"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, cause):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        import_capture(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("side", "prefix", "flags"), [(16, "!", ()), (4, "", ("--rows", 4, "--order", "reading"))]
)
def test_from_a_log_to_a_grid_that_keeps_its_orientation(tmp_path, monkeypatch, side, prefix, flags):
    monkeypatch.chdir(tmp_path)
    generator = np.random.default_rng(1)
    picture, patterns = (
        generator.integers(2, size=(side, side)),
        generator.integers(2, size=(2 * side**2 + 20, side**2)),
    )
    values = ((1 - 2 * patterns) @ (1 - 2 * picture.ravel()) + 5) * 1e-3j + 1e-4 * gaussian(
        generator, len(patterns)
    )
    hexadecimal = ("pattern", lambda row: f"{prefix}0x{np.packbits(row).tobytes().hex()}", patterns)
    succeeds(
        "import",
        write(tmp_path / "log.csv", hexadecimal, (*READINGS["real-imag"], values)),
        "-o",
        "capture.mat",
    )
    assert (Capture.load("capture.mat").layout is None) == bool(flags)
    succeeds("estimate", "capture.mat", "-o", "channel.npz", "--method", "least-squares")
    if flags:
        assert "--rows" in refusal("beamform", "channel.npz", "-o", "plan.npz", "--grid", "grid.csv")
    succeeds("beamform", "channel.npz", "-o", "plan.npz", "--grid", "grid.csv", *flags)
    assert np.loadtxt("grid.csv", delimiter=",").tolist() == picture.tolist()
    assert Plan.load("plan.npz").source == "replayed"
