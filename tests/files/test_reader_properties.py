"""A valid file gives the values written, however it is spelt. Any other gives values or one message."""

import io

import numpy as np
import pytest
from hypothesis import given, strategies as st

from heirs_hil.fabrication import CellTable
from heirs_hil.fabrication._cell_table import read_cell
from heirs_hil.files._table_reader import read_table
from heirs_hil.importing import import_capture
from support.spellings import a_result_or_one_message, damaged, seeded, spellings, write_workbook

pytestmark = pytest.mark.filterwarnings("error::heirs_hil.HeirsWarning")

SEEDS = st.integers(0, 2**16).map(np.random.default_rng)
STATES = [[0, 1], [1, 0], [1, 1]]
HERTZ = {"Hz": 1e9, "kHz": 1e6, "MHz": 1e3, "GHz": 1.0}
PARTS = {
    "RI": lambda value: (value.real, value.imag),
    "MA": lambda value: (abs(value), np.angle(value, deg=True)),
    "DB": lambda value: (20 * np.log10(abs(value)), np.angle(value, deg=True)),
}


@pytest.fixture(scope="module")
def new_folder(tmp_path_factory):
    return lambda: tmp_path_factory.mktemp("case")


def reflections(generator, *shape):
    return generator.uniform(0.01, 1, shape) * np.exp(2j * np.pi * generator.random(shape))


@seeded(120)
@given(
    spellings(),
    st.integers(2, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=width, max_size=width),
            min_size=1,
            max_size=5,
        )
    ),
    st.booleans(),
)
def test_a_table_gives_the_values_written(new_folder, spelling, rows, titled):
    header = ("size (\u00b5m)", "phase", "S1,1/abs", "x_2")[: len(rows[0])] if titled else None
    path = new_folder() / "table.txt"
    path.write_bytes(spelling.table(header, rows))
    table = read_table(path)
    assert table.numbers().tolist() == rows
    assert table.header == header or not titled


@seeded(200)
@given(
    damaged(
        b'Title\nsize;"phase"\nmm;deg\n1,5;-20\n2;1e-3\n',
        b"# a,mag\n1,2\n3,4\n",
        b"  a b   c\n---------\n  1     2\n        4\n  5     6\n",
    )
)
def test_a_damaged_table(new_folder, content):
    path = new_folder() / "table.csv"
    path.write_bytes(content)
    with a_result_or_one_message():
        table = read_table(path)
        assert {len(table.cells(column)) for column in range(table.width)} == {len(table)}
        assert np.isfinite(table.numbers()).all()


@seeded(15)
@given(st.data())
def test_a_damaged_workbook_or_array_file(new_folder, data):
    folder, stream = new_folder(), io.BytesIO()
    np.savez(stream, states=STATES, s21=[1j, 2, 3])
    book = write_workbook(folder / "log.xlsx", Log=[["pattern", "dBm"], ["0x1", -40], ["0x2", -50]])
    for name, content in (("log.xlsx", book.read_bytes()), ("log.npz", stream.getvalue())):
        start = data.draw(st.integers(0, 400))
        (folder / name).write_bytes(
            content[:start] + data.draw(st.binary(min_size=4, max_size=4)) + content[start + 4 :]
        )
        with a_result_or_one_message():
            assert import_capture(folder / name).states.shape[1] in (2, 3)


@seeded(80)
@given(
    spellings(), SEEDS, st.sampled_from(list(PARTS)), st.sampled_from(["hex", "bits", "columns"]), st.data()
)
def test_a_log_gives_the_values_written_in_any_order_of_columns(
    new_folder, spelling, generator, form, kind, data
):
    states, values = generator.integers(2, size=(9, 8)), reflections(generator, 9)
    titles = {"RI": ("Re", "Im"), "MA": ("Magnitude", "Phase"), "DB": ("S21 (dB)", "S21 (deg)")}[form]
    patterns = {
        "hex": [("config", [f"0x{np.packbits(row)[0]:02x}" for row in states])],
        "bits": [("config", ["".join(map(str, row)) for row in states])],
        "columns": [(f"pin{index}", states[:, index]) for index in range(8)],
    }[kind]
    groups = [patterns, *([pair] for pair in zip(titles, PARTS[form](values), strict=True))]
    groups += [[("Step", range(9))], [("Range", 300 + generator.random(9))], [("Tx power (dBm)", [-10] * 9)]]
    groups += [[("temperature", [21.5, "NaN", 21.6] * 3)]]
    header, cells = zip(
        *(column for group in data.draw(st.permutations(groups)) for column in group), strict=True
    )
    path = new_folder() / "log.csv"
    path.write_bytes(spelling.table(header, zip(*cells, strict=True)))
    capture = import_capture(path)
    assert capture.states[0].tolist() == states.tolist()
    np.testing.assert_allclose((capture.received / capture.pilots).ravel(), values, rtol=1e-12)


@seeded(150)
@given(
    damaged(
        b"slot,e0,e1,freq_ghz,mag,angle\n0,0,1,3.5,0.5,20\n1,1,0,3.5,0.2,-70\n2,1,1,3.5,0.1,95\n",
        b"Pattern;Power\n0x1f;-40,5\n0x2a;-50\n0x07;-45\n",
        b"0110 0.5 -3\n1001 0.25 7\n",
    ),
    st.sampled_from([None, None, "dbm", "real-imag"]),
)
def test_a_damaged_log(new_folder, content, form):
    path = new_folder() / "log.csv"
    path.write_bytes(content)
    with a_result_or_one_message():
        assert np.isfinite(import_capture(path, reading_format=form).received).all()


def touchstone(spelling, form, unit, sweep):
    """Version 1, with S11, S21, S12 and S22 in a row."""
    options = f"# {unit} S {form} R 50" if spelling.quoted else f"#{form.lower()} {unit.upper()}"
    rows = [
        [ghz * HERTZ[unit], *(x for s in (s11, s21, 0.5, 0.25) for x in PARTS[form](s))]
        for ghz, s11, s21 in sweep
    ]
    gap = "\t" if spelling.trailing else "  "
    lines = [gap.join(spelling.number.format(float(value)) for value in row) + " ! a point" for row in rows]
    return spelling.encode(["! Analyser", options, "", *lines])


def keysight(spelling, form, unit, sweep):
    parts = {"RI": ("REAL", "IMAG"), "MA": ("MAG", "DEG"), "DB": ("DB", "DEG")}[form]
    header = [f"Freq({unit})", *(f"{name}({part})" for name in ("S11", "S21") for part in parts)]
    rows = [[ghz * HERTZ[unit], *PARTS[form](s11), *PARTS[form](s21)] for ghz, s11, s21 in sweep]
    return spelling.encode(["!CSV A.01.01", "", "BEGIN CH1_DATA", *spelling.rows([header, *rows]), "END"])


def rohde_schwarz(spelling, form, unit, sweep):
    parts = {"RI": ("re", "im"), "MA": ("mag", "ang"), "DB": ("db", "ang")}[form]
    header = [f"freq[{unit}]", *(f"{part}:{name}" for name in ("Trc1_S21", "Trc2_S11") for part in parts)]
    rows = [[ghz * HERTZ[unit], *PARTS[form](s21), *PARTS[form](s11)] for ghz, s11, s21 in sweep]
    return spelling.encode(["# Version 1.00", "#", *spelling.rows([header, *rows])])


def import_traces(folder, suffix, contents, **options):
    (folder / "patterns.txt").write_text("0,1\n1,0\n1,1\n")
    for number, content in enumerate(contents, start=1):
        (folder / f"{number}{suffix}").write_bytes(content)
    return import_capture(folder / "patterns.txt", folder, frequency_hz=3.5e9, **options)


@pytest.mark.parametrize("writer", [touchstone, keysight, rohde_schwarz])
@seeded(40)
@given(
    spellings(), SEEDS, st.sampled_from(list(PARTS)), st.sampled_from(list(HERTZ)), st.sampled_from([0, 1])
)
def test_traces_give_the_values_written(new_folder, writer, spelling, generator, form, unit, trace):
    values = reflections(generator, 3, 2, 3)
    contents = [
        writer(spelling, form, unit, list(zip((3.25, 3.5, 3.75), *file, strict=True))) for file in values
    ]
    suffix = ".s2p" if writer is touchstone else ".csv"
    capture = import_traces(new_folder(), suffix, contents, parameter=["s11", None][trace])
    assert capture.states[0].tolist() == STATES
    np.testing.assert_allclose((capture.received / capture.pilots).ravel(), values[:, trace, 1], rtol=1e-12)


@pytest.mark.parametrize(
    ("suffix", "content"),
    [
        (".s2p", b"! VNA\n# GHz S DB R 50\n3.4 -3 5 -40 20 -41 21 -4 6\n3.5 -3 5 -42 30 -43 31 -4 6\n"),
        (
            ".ts",
            b"[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n"
            b"[Network Data]\n3.5 1 0 2 3 4 5 0 1\n[End]\n",
        ),
        (".csv", b"!CSV\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)\n3.4e9,-40,20\n3.5e9,-42,30\nEND\n"),
        (".csv", b"freq[Hz];db:Trc1_S21;ang:Trc1_S21;\n3.4E9;-40.0;-20.0;\n3.5E9;-41.0;30.0;\n"),
    ],
    ids=["touchstone 1", "touchstone 2", "keysight", "rohde-schwarz"],
)
@seeded(60)
@given(data=st.data())
def test_a_damaged_trace(new_folder, suffix, content, data):
    contents = data.draw(st.permutations([data.draw(damaged(content)), content, content]))
    with a_result_or_one_message():
        assert np.isfinite(import_traces(new_folder(), suffix, contents).received).all()


@seeded(80)
@given(spellings(), SEEDS, st.sampled_from(list(PARTS)), st.sampled_from(list(HERTZ)), st.data())
def test_a_cell_table_gives_the_values_written(new_folder, spelling, generator, form, unit, data):
    sizes, values = (
        np.sort(generator.choice(np.arange(10, 90), 5, replace=False)) / 8,
        reflections(generator, 2, 5),
    )
    size, scale = data.draw(
        st.sampled_from([("size_mm", 1), ("$L [um]", 1000), ("Length (cm)", 0.1), ("len", 1)])
    )
    titles = {
        "RI": [("re(S(1,1)) []", "im(S(1,1)) []"), ("Real", "Imag")],
        "MA": [("mag(S(1,1)) []", "ang_deg(S(1,1)) [deg]"), ("|S11|", "Phase (\u00b0)")],
        "DB": [("S1,1/abs,dB", "S1,1/arg,degrees"), ("mag_db", "phase_deg")],
    }[form]
    header = [size, f"Freq [{unit}]", *data.draw(st.sampled_from(titles)), "Run ID", "h [mm]"]
    rows = [
        [sizes[i] * scale, (7.5, 8.0)[f] * HERTZ[unit], *PARTS[form](values[f, i]), run, 1.6]
        for run, (f, i) in enumerate(generator.permutation(list(np.ndindex(2, 5))))
    ]
    order = data.draw(st.permutations(range(6)))
    path = new_folder() / "cell.csv"
    path.write_bytes(spelling.table([header[i] for i in order], [[row[i] for i in order] for row in rows]))
    curve = read_cell(CellTable(path), 7.5e9).curve
    np.testing.assert_allclose(curve.sizes_mm, sizes)
    np.testing.assert_allclose(curve.reflection, values[0], atol=1e-12)


@seeded(200)
@given(
    damaged(
        b"# period = 20 mm\na_mm,b_mm,freq,phase,mag\n4,4,7.5,150,0.9\n6,4,7.5,90,0.8\n6,6,7.5,-30,0.7\n",
        b"Freq [GHz],ang_deg(S11) [deg] - d='2mm',ang_deg(S11) [deg] - d='3mm'\n7,100,20\n8,80,-10\n",
        b"".join(
            b"  Frequency / GHz  S1,1 (l=%d)/arg,degrees\n----------\n 7  %d0\n 8  20\n" % (n, n)
            for n in (4, 9)
        ),
        b"".join(
            b'#Parameters = {l=%d}\n#"f / GHz"\t"S1,1 [Re]"\t"S1,1 [Im]"\n7.5\t0.%d\t0.3\n' % (n, n)
            for n in (4, 9)
        ),
        b"4 150\n6 20\n8 -140\n",
    )
)
def test_a_damaged_cell_table(new_folder, content):
    path = new_folder() / "cell.txt"
    path.write_bytes(content)
    with a_result_or_one_message():
        curve = read_cell(CellTable(path), 7.5e9).curve
        assert np.isfinite(curve.reflection).all() and (np.diff(curve.sizes_mm) > 0).all()
