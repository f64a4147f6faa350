import numpy as np
import pytest

from heirs_hil import Capture, HeirsWarning, InputError, Plan
from heirs_hil.importing import import_capture
from support.command import refusal, succeeds
from support.worlds import gaussian

pytestmark = pytest.mark.filterwarnings("error::heirs_hil.HeirsWarning")

GENERATOR, GHZ = np.random.default_rng(0), [5.4, 5.5, 5.6]
STATES, PATHS = GENERATOR.integers(2, size=(30, 8)), gaussian(GENERATOR, 9, 3) / 100
VALUES = (1 - 2 * STATES) @ PATHS[:8] + PATHS[8] + 1e-5 * gaussian(GENERATOR, 30, 3)
HEX = [f"0x{np.packbits(row)[0]:02X}" for row in STATES]
ORDERS = {
    "sweep by sweep": [(slot, tone) for slot in range(30) for tone in range(3)],
    "falling": [(slot, tone) for slot in range(30) for tone in (2, 1, 0)],
    "tone by tone": [(slot, tone) for tone in range(3) for slot in range(30)],
}
FIELDS = {
    "pattern": lambda slot, tone: HEX[slot],
    "slot": lambda slot, tone: slot,
    "Frequency (GHz)": lambda slot, tone: GHZ[tone],
    "real": lambda slot, tone: VALUES[slot, tone].real,
    "imag": lambda slot, tone: VALUES[slot, tone].imag,
}
READING = ("Frequency (GHz)", "real", "imag")


def log(path, titles, rows=ORDERS["sweep by sweep"], **changed):
    fields = FIELDS | changed
    lines = [titles, *([fields[title](*row) for title in titles] for row in rows)]
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return path


def check(capture, slots=slice(None), tones=slice(None)):
    assert capture.states[0].tolist() == STATES[slots].tolist()
    np.testing.assert_allclose(capture.frequencies_hz, np.array(GHZ)[tones] * 1e9)
    np.testing.assert_allclose(capture.received[0, :, 0] / capture.pilots[0], VALUES[slots][:, tones])


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("band", "tones"), [("all", [0, 1, 2]), ((5.45e9, 5.6e9), [1, 2])])
def test_logs_in_one_table_or_two(tmp_path, order, band, tones):
    def table(name, *titles):
        return log(tmp_path / name, titles, ORDERS[order])

    short = log(tmp_path / "short.csv", ("slot", "pattern"), [(slot, 0) for slot in range(30)])
    for files in (
        [table("all.csv", "pattern", *READING)],
        [short, table("numbered.csv", "slot", *READING)],
        [table("long.csv", "pattern"), table("readings.csv", *READING)],
        [table("tuned.csv", "pattern", READING[0]), table("bare.csv", "real", "imag")],
        [tmp_path / "tuned.csv", tmp_path / "readings.csv"],
    ):
        check(import_capture(*files, band_hz=band), tones=tones)


def test_a_pattern_may_stand_on_the_first_row_of_its_sweep_alone(tmp_path):
    path = log(
        tmp_path / "log.csv", ("pattern", *READING), pattern=lambda slot, tone: "" if tone else HEX[slot]
    )
    check(import_capture(path, band_hz="all"))


def test_a_gap_costs_its_pattern_and_an_empty_tone_only_itself(tmp_path):
    def real(slot, tone):
        return "NaN" if tone == 0 or (slot, tone) == (0, 2) else VALUES[slot, tone].real

    with (
        pytest.warns(HeirsWarning, match="5.4 GHz"),
        pytest.warns(HeirsWarning, match="line 2: .*every tone"),
    ):
        capture = import_capture(log(tmp_path / "log.csv", ("pattern", *READING), real=real), band_hz="all")
    check(capture, slice(1, None), [1, 2])


def test_rows_that_do_not_form_sweeps_are_refused(tmp_path):
    rows = ORDERS["tone by tone"]
    swapped = [*rows[:-2], rows[-1], rows[-2]]
    with pytest.raises(InputError, match=r"30 at 5\.4 GHz but 29 at 5\.6 GHz"):
        import_capture(log(tmp_path / "log.csv", ("pattern", *READING), rows[:-1]), band_hz="all")
    short = log(tmp_path / "short.csv", ("slot", "pattern"), rows[:30])
    for files in (
        [log(tmp_path / "log.csv", ("pattern", *READING), swapped)],
        [short, log(tmp_path / "readings.csv", ("slot", *READING), swapped)],
    ):
        with pytest.raises(InputError, match=r"line 90: .* differs from that of .*line 30"):
            import_capture(*files, band_hz="all")
    with pytest.raises(InputError, match="no column of frequencies"):
        import_capture(log(tmp_path / "log.csv", ("pattern", "real", "imag")), band_hz="all")


def touchstone(points):
    return "# GHz S RI R 50\n" + "".join(f"{ghz} 0 0 {s.real} {s.imag} 9 9 0 0\n" for ghz, s in points)


def keysight(points):
    rows = "".join(f"{ghz * 1e9:.0f},{s.real},{s.imag}\n" for ghz, s in points)
    return f"!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S21(REAL),S21(IMAG)\n{rows}END\n"


@pytest.mark.parametrize(("suffix", "text"), [(".s2p", touchstone), (".csv", keysight)])
def test_trace_files(tmp_path, suffix, text):
    patterns = log(tmp_path / "patterns.txt", ("pattern",), ORDERS["tone by tone"][:30])
    for slot, values in enumerate(VALUES):
        (tmp_path / f"trace{slot}{suffix}").write_text(text([(0, 1j), *zip(GHZ, values, strict=True)]))
    capture = import_capture(patterns, tmp_path, band_hz="all", layout=(2, 4), order="index")
    check(capture)
    single = import_capture(patterns, tmp_path, frequency_hz=5.5e9, layout=(2, 4), order="index")
    np.testing.assert_array_equal(capture.at(5.5e9).received, single.received)
    assert capture.layout == single.layout
    import_capture(patterns, tmp_path, frequency_hz=5.5e9, layout=single.layout, order="index")
    with pytest.warns(HeirsWarning, match=r"readings are for 5\.4 GHz, but the layout is for 5\.5 GHz"):
        import_capture(patterns, tmp_path, frequency_hz=5.4e9, layout=single.layout, order="index")

    (tmp_path / f"trace0{suffix}").write_text(text(zip(GHZ[:2], VALUES[0], strict=False)))
    check(import_capture(patterns, tmp_path, band_hz=(5.4e9, 5.5e9)), tones=[0, 1])
    with pytest.raises(InputError, match=rf"trace0{suffix} has no point at 5\.6 GHz"):
        import_capture(patterns, tmp_path, band_hz="all")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "or keep every point with --band-ghz all"),
        (["--band-ghz", "5.4-5.6"], "such as 5.4..5.6"),
        (["--band-ghz", "5.6..5.4"], "lower end first"),
        (["--band-ghz", "6..7"], "covers 5.4 to 5.6 GHz"),
        (["--band-ghz", "all", "--frequency-ghz", 5.5], "keep either"),
    ],
)
def test_bad_flags(tmp_path, flags, cause):
    path = log(tmp_path / "log.csv", ("pattern", *READING))
    assert cause in refusal("import", path, "-o", tmp_path / "capture.npz", *flags)


def test_from_a_log_to_the_best_pattern_for_the_band(tmp_path):
    capture, channel, plan = (tmp_path / name for name in ("capture.mat", "channel.mat", "plan.npz"))
    path = log(tmp_path / "log.csv", ("pattern", *READING))
    assert "3, from 5.4 to 5.6 GHz" in succeeds("import", path, "-o", capture, "--band-ghz", "all").output
    check(Capture.load(capture))
    succeeds("estimate", capture, "-o", channel)
    printed = succeeds(
        "beamform", channel, "-o", plan, "--power-dbm", 0, "--option", "objective=worst-tone"
    ).output
    every = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(int)
    powers = np.abs((1 - 2 * every) @ PATHS[:8] + PATHS[8]) ** 2
    best = powers.min(axis=1).argmax()
    assert Plan.load(plan).states.tolist() == every[best].tolist()
    for label, power in (
        ("predicted level (dBm)", powers[best].mean()),
        ("predicted level at the worst tone (dBm)", powers[best].min()),
        ("best measured level (dBm)", np.mean(np.abs(VALUES) ** 2, axis=1).max()),
    ):
        level = float(printed.partition(label)[2].strip(" │|").split()[0])
        assert level == pytest.approx(10 * np.log10(power), abs=0.02)
