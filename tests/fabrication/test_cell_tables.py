"""Every table format gives the same cell, and a bad table says where and why."""

import numpy as np
import pytest
from scipy.io import savemat

from heirs_hil import HeirsWarning, InputError
from heirs_hil.fabrication import CellTable
from heirs_hil.fabrication._cell_table import read_cell
from support.boards import resonance_deg
from support.command import succeeds
from support.spellings import write_workbook

pytestmark = pytest.mark.filterwarnings("error::heirs_hil.HeirsWarning")

SIZES = np.arange(4, 18.5, 1.0)
GHZ = (7.0, 7.4, 7.8)
PORT = "S(FloquetPort1:1,FloquetPort1:1)"


def degrees(size, ghz=7.5):
    """Linear in frequency, so that interpolation is exact, and wrapping in both variables."""
    return (resonance_deg((size - 4) / 14) - 70 - 60 * (ghz - 7.5) + 180) % 360 - 180


def level(size):
    return 0.8 + size / 100


def decibels(size):
    return 20 * np.log10(level(size))


def truth(size, ghz=7.5):
    return level(size) * np.exp(1j * np.radians(degrees(size, ghz)))


def lines(header, row, frequencies=(7.5,)):
    return "\n".join([header, *(row(s, f) for f in frequencies for s in SIZES)]) + "\n"


def cst(blocks):
    text = ""
    for run, size in enumerate(SIZES, start=1):
        for columns in blocks:
            text += f"#Parameters = {{h=1.5; patch length={size}; p=20; metal=PEC}}\n"
            text += '#"Frequency / GHz"' + "".join(f'\t"SZmax(1),Zmax(1) ({run}) [{k}]"' for k in columns)
            text += "\n#" + "-" * 40 + "\n"
            for f in GHZ:
                text += "\t".join(map(str, [f, *(value(size, f) for value in columns.values())])) + "\n"
    return text


def fixed_width(first, second, rows):
    return f"{first:>23}{second:>70}\n{'-' * 70}\n" + "".join(f"{a:>24}{b:>32}\n" for a, b in rows) + "\n"


HFSS = lines(
    f'Freq [GHz],d [mm],"mag({PORT}) []","ang_deg({PORT}) [deg]"',
    lambda s, f: f"{f},{s},{level(s)},{degrees(s, f)}",
    GHZ,
)
PLAIN = lines("size_mm,phase_deg,magnitude", lambda s, f: f"{s},{degrees(s)},{level(s)}")
TEXTS = {
    "hfss": HFSS,
    "hfss in dB and other units": lines(
        f'$Lpatch [um],h [mm],Freq [MHz],"dB({PORT}) []","cang_deg({PORT}) [deg]","ang_rad({PORT}) [rad]",'
        '"ang_deg(S(FloquetPort1:2,FloquetPort1:1)) [deg]"',
        lambda s, f: (
            f"{s * 1e3},1.5,{f * 1e3},{decibels(s)},{degrees(s, f) - 360},{np.radians(degrees(s, f))},5"
        ),
        GHZ,
    ),
    "hfss side by side": "\n".join(
        [
            "Freq [GHz],"
            + ",".join(
                f"\"{q} - d='{s}mm'\"" for q in (f"mag({PORT}) []", f"ang_deg({PORT}) [deg]") for s in SIZES
            ),
            *(",".join(map(str, [f, *level(SIZES), *degrees(SIZES, f)])) for f in GHZ),
        ]
    ),
    "cst in one block": cst([{"Magnitude": lambda s, f: level(s), "Phase": degrees}]),
    "cst in dB, in two blocks": cst([{"Magnitude": lambda s, f: decibels(s)}, {"Phase": degrees}]),
    "cst cartesian": cst(
        [{"Real Part": lambda s, f: truth(s, f).real, "Imaginary Part": lambda s, f: truth(s, f).imag}]
    ),
    "cst saved by a spreadsheet": cst([{"Magnitude": lambda s, f: level(s), "Phase": degrees}]).replace(
        '#"Frequency / GHz"', '"#""Frequency / GHz"""'
    ),
    "cst at fixed width": "".join(
        fixed_width(
            "Frequency / GHz", f"SZmax(1),Zmax(1) (h=1.5, len={s})/{part}", [(f, value(s, f)) for f in GHZ]
        )
        for part, value in (("abs,dB", lambda s, f: decibels(s)), ("arg,degrees", degrees))
        for s in SIZES
    ),
    "groups over parts": lines(
        "Length,S11,,S21,\n,mag,phase,mag,phase", lambda s, f: f"{s},{level(s)},{degrees(s)},0.1,{s}"
    ),
    "frequencies that are not the carrier's": lines(
        "size,phase,mag,bandwidth (MHz),remark", lambda s, f: f"{s},{degrees(s)},{level(s)},{500 + s},"
    ),
    "units row": lines("Length,Phase,Mag\nmil,deg,-", lambda s, f: f"{s / 0.0254},{degrees(s)},{level(s)}"),
    "plain": PLAIN,
    "european": PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "commented header": "# " + PLAIN.replace(",", " "),
    "shuffled with a repeat": "\n".join([PLAIN.split()[0], *PLAIN.split()[:0:-1], PLAIN.split()[3]]),
    "words": lines(
        ",Patch width (cm),Theta [deg],|S11| (dB),S11 (\u00b0),frequency",
        lambda s, f: f"{int(s)},{s / 10},30,{decibels(s)},{degrees(s)},7500",
    ),
    "return loss": lines("L_in,Return loss [dB],Phase", lambda s, f: f"{s},{-decibels(s)},{degrees(s)}"),
}


def read(tmp_path, text, carrier_hz=7.5e9, shape=(), **options):
    (tmp_path / "cell.csv").write_text(text, encoding="utf-8", newline="")
    return read_cell(CellTable(tmp_path / "cell.csv", **options), carrier_hz, *shape)


def check(cell):
    np.testing.assert_allclose(cell.curve.sizes_mm, SIZES)
    np.testing.assert_allclose(cell.curve.reflection, truth(SIZES), atol=1e-6)
    assert cell.curve.span_deg == pytest.approx(340)


@pytest.mark.parametrize("name", TEXTS)
def test_text_formats(tmp_path, name):
    check(read(tmp_path, TEXTS[name]))


@pytest.mark.parametrize("named_by", ["name", "comment"])
def test_touchstone_folder(tmp_path, named_by):
    for run, size in enumerate(SIZES):
        name = f"cell24_{size:.1f}mm".replace(".", "p") if named_by == "name" else f"run{run}"
        comment = f"! Variables:\n!   d = {size * 1000}um\n!   h = 1mm\n" * (named_by == "comment")
        rows = "".join(f"{f * 1000} {decibels(size)} {degrees(size, f)}\n" for f in GHZ)
        (tmp_path / f"{name}.s1p").write_text(f"{comment}# MHz S DB R 377\n{rows}")
    check(read_cell(CellTable(tmp_path), 7.5e9))


def test_touchstone_ports_and_faults(tmp_path):
    for run, size in enumerate(SIZES, start=1):
        (tmp_path / f"run{run}.s2p").write_text(
            f"# GHz S MA R 50\n7.5 1 {run} 0 0 0 0 {level(size)} {degrees(size)}\n"
        )
    with pytest.raises(InputError, match="numbered by run"):
        read_cell(CellTable(tmp_path), 7.5e9)
    cell = read_cell(CellTable(tmp_path, size_unit="mm", phase_column="S22"), 7.5e9)
    np.testing.assert_allclose(cell.curve.reflection, truth(SIZES))
    (tmp_path / "run3.s2p").write_text("# GHz S MA R 50\n7.5 1 x 0 0 0 0 1 0\n")
    with pytest.raises(InputError, match=r"run3.s2p, line 2: .* not all numbers"):
        read_cell(CellTable(tmp_path), 7.5e9)


def test_arrays(tmp_path):
    savemat(tmp_path / "cell.mat", {"size_mm": SIZES, "phase_deg": degrees(SIZES), "mag": level(SIZES)})
    check(read_cell(CellTable(tmp_path / "cell.mat"), 7.5e9))
    grids = {"phase": degrees(SIZES)[:, None] + [9, 0], "mag": level(SIZES)[:, None] * [0.5, 1]}
    np.savez(tmp_path / "grid.npz", Lx=[1, 2], Ly=SIZES, f0=7.5e9, p=20, **grids)
    cell = read_cell(
        CellTable(tmp_path / "grid.npz", where={"Lx": 2}), 7.5e9, "rectangular-patch", {"width": 2}
    )
    check(cell)
    assert cell.period_mm == 20


def test_headerless_table_takes_the_first_angle_and_says_so(tmp_path):
    text = "".join(f"{s}\t{degrees(s) + 5}\t{degrees(s)}\t{level(s)}\r\n" for s in SIZES)
    with pytest.warns(HeirsWarning, match="column 2 of 4 is taken as the phase"):
        cell = read(tmp_path, text)
    np.testing.assert_allclose(cell.curve.reflection, np.exp(1j * np.radians(degrees(SIZES) + 5)))
    check(read(tmp_path, text, phase_column=3, magnitude_column="4"))


def test_overrides(tmp_path):
    text = lines("a,b,c,e", lambda s, f: f"{-np.radians(degrees(s))},{s / 25.4},{decibels(s)},7.5")
    columns = {"phase_column": "a", "size_column": "B", "magnitude_column": 3, "frequency_column": "e"}
    check(read(tmp_path, text, **columns, size_unit="inch", phase_unit="rad", conjugate=True))


def test_other_swept_parameters_must_be_fixed(tmp_path):
    text = lines(
        "theta [deg],L [mm],phase,mag", lambda s, t: f"{t},{s},{degrees(s) + t - 30},{level(s)}", (0, 30)
    )
    with pytest.raises(InputError, match=r"line 17: .*two different reflections.*--where.*theta"):
        read(tmp_path, text)
    check(read(tmp_path, text, where={"theta": "30"}))
    with pytest.raises(InputError, match="choose from 0, 30"):
        read(tmp_path, text, where={"theta": 45})


def test_frequency_is_never_extrapolated(tmp_path):
    with pytest.raises(InputError, match=r"covers 7 to 7.8 GHz, not the carrier of 7.9 GHz"):
        read(tmp_path, HFSS, 7.9e9)
    with pytest.raises(InputError, match="covers 24 GHz"):
        read(tmp_path, PLAIN.replace("phase_deg,magnitude", "phase_24GHz,mag_24GHz"))
    with pytest.raises(InputError, match=r"7 to 7.4 GHz for the size 18 mm"):
        read(tmp_path, HFSS.rsplit("\n", 2)[0])
    cell = read(tmp_path, HFSS)
    np.testing.assert_allclose(cell.detuned(7.1e9).reflection, truth(SIZES, 7.1))
    assert cell.detuned(6.9e9) is None
    assert read(tmp_path, PLAIN).detuned(7.6e9) is None


def check_phase(cell):
    np.testing.assert_allclose(cell.curve.sizes_mm, SIZES)
    np.testing.assert_allclose(cell.curve.reflection, np.exp(1j * np.radians(degrees(SIZES))), atol=1e-6)


def test_one_curve_at_fixed_width_has_its_titles_read(tmp_path):
    cell = read(
        tmp_path, fixed_width("len", "SZmax(1),Zmax(1)/arg,degrees", zip(SIZES, degrees(SIZES), strict=True))
    )
    check_phase(cell)
    assert "size from 'len'" in cell.origin


def test_unsolved_runs_are_passed_over(tmp_path):
    header = '" 3D Run ID","len","Tables\\0D Results\\SZmax(1),Zmax(1)_0D_yAtX"\n"1","19",""'
    text = lines(header, lambda s, f: f'"{s - 2:.0f}","{s}","{degrees(s)}"') + '"0","","55"\n'
    with pytest.warns(HeirsWarning, match=r"line 2: .* skipped \(2 of 17 rows"):
        check_phase(read(tmp_path, text, phase_column=3, size_column="len"))
    with pytest.warns(HeirsWarning) as caught:
        check_phase(read(tmp_path, text))
    assert "is taken as the phase" in str(caught[0].message)


def test_a_gap_costs_only_its_own_row(tmp_path):
    text = lines(
        "theta,size,phase,mag", lambda s, t: f"{t},{s},{'' if t else degrees(s)},{level(s)}", (0, 30)
    )
    check(read(tmp_path, text + ",,70,\n", where={"theta": 0}))
    with pytest.warns(HeirsWarning, match="is skipped"):  # This size is solved below the carrier alone.
        check(read(tmp_path, HFSS + "7.0,19,0.9,-170\n7.4,19,NaN,NaN\n7.8,19,,\n"))


def test_square_patches_from_a_sweep_of_both_sides(tmp_path):
    text = lines("a_mm,b_mm,phase_deg", lambda a, b: f"{a},{b},{degrees(a) + 2 * (a - b)}", SIZES)
    rectangle = "rectangular-patch", {"height": 7}
    check_phase(read(tmp_path, text, where={"b_mm": "a_mm"}))
    for size_column in ("a_mm", None):
        with pytest.warns(HeirsWarning, match="only the rows where they are equal"):
            check_phase(read(tmp_path, text, size_column=size_column))
    read(tmp_path, text, shape=rectangle, where={"b_mm": 7})
    with pytest.warns(HeirsWarning, match="4 by 8 mm was solved, but 4 by 7 mm is drawn"):
        read(tmp_path, text, shape=rectangle, where={"b_mm": 8})
    with pytest.warns(HeirsWarning, match="4 by 4 mm was solved, but 4 by 7 mm is drawn"):
        read(tmp_path, text, shape=rectangle, where={"b_mm": "a_mm"})
    read(tmp_path, text, shape=("rectangular-patch", {"width": 7}), where={"b_mm": 7})
    finished = succeeds(
        "export", "-o", tmp_path / "fab", "--cell", tmp_path / "cell.csv", "--where", "b_mm=7"
    )
    assert "4 by 7 mm was solved, but 4 by 4 mm is drawn" in finished.errors


def test_any_column_can_be_ruled_out(tmp_path):
    text = lines("size,f,phase,mag", lambda s, f: f"{s},0.3,{degrees(s)},{level(s)}")
    with pytest.raises(InputError, match="if 'f' is not a frequency, exclude it with --ignore-column"):
        read(tmp_path, text)
    check(read(tmp_path, text, ignore_columns="f"))
    with pytest.raises(InputError, match="both selected and ignored"):
        read(tmp_path, text, ignore_columns=[2], frequency_column="f")
    with pytest.warns(HeirsWarning, match="too far from the carrier"):
        check(read(tmp_path, text.replace(",f,", ",f (kHz),")))
    check(read(tmp_path, PLAIN.replace("size_mm", "f"), size_column="f"))
    with pytest.warns(HeirsWarning, match="'S11' is not read, so the cell is taken to be lossless"):
        read(tmp_path, PLAIN.replace("magnitude", "S11"))


@pytest.mark.parametrize(
    ("text", "option", "message"),
    [
        (PLAIN, {"frequency_unit": "GHz"}, "--frequency-unit is not applied"),
        (PLAIN, {"magnitude_unit": "dB", "ignore_columns": 3}, "--magnitude-unit is not applied"),
        (TEXTS["cst cartesian"], {"phase_unit": "rad"}, "--phase-unit is not applied"),
        (PLAIN, {"size_unit": "mil"}, "read in mil, although its title"),
    ],
    ids=["frequency", "magnitude", "phase", "size"],
)
def test_no_flag_is_silently_ignored(tmp_path, text, option, message):
    with pytest.warns(HeirsWarning, match=message):
        read(tmp_path, text, **option)


def test_a_workbook_and_complex_arrays(tmp_path):
    rows = [["Size", "Phase", "Mag"], ["mm", "deg"], *zip(SIZES, degrees(SIZES), level(SIZES), strict=True)]
    check(read_cell(CellTable(write_workbook(tmp_path / "cell.xlsx", Sweep=rows)), 7.5e9))
    savemat(tmp_path / "cell.mat", {"side": SIZES, "S11": truth(SIZES), "notes": {"solver": "any"}})
    check(read_cell(CellTable(tmp_path / "cell.mat"), 7.5e9))


def test_period(tmp_path):
    assert read(tmp_path, TEXTS["cst in one block"]).period_mm == 20
    assert read(tmp_path, "# FR4, period = 1.2 cm\n" + PLAIN).period_mm == 12
    assert read(tmp_path, PLAIN).period_mm is None
    assert read(tmp_path, PLAIN, period_mm=9).period_mm == 9


def test_a_coarse_step_follows_the_resonance(tmp_path):
    cell = read(tmp_path, "size,phase\n1,150\n2,110\n3,-110\n4,-150\n")
    np.testing.assert_allclose(np.degrees(cell.curve.phase), [150, 110, -110, -150])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size,phase\n1,100\n2,oops\n3,-100", r"line 3: 'phase' holds 'oops'"),
        ("size,phase\n1,100\n-2,0\n3,-100", r"line 3: .* negative"),
        ("size,phase\n1,100\n2,0\n2,-100", r"line 4: .* two different reflections"),
        ("size,phase,mag\n1,100,1\n2,0,95\n3,-100,1", r"line 3: .* magnitude of 95"),
        ("size,phase,mag\n1,100,1\n2,0,-0.5\n3,-100,1", r"line 3: .* magnitude of -0.5"),
        ("size,phase\n1,2\n2,0\n3,-2", "degrees or radians"),
        ("size,phase\n1,100", "one size only"),
        ("size,phase\n1,100\n2,100", "phase changes with size"),
        ("size,mag\n1,1\n2,1", "no column recognised as the phase"),
        ("size,phase_te,phase_tm\n1,100,90\n2,0,20", "several columns that may be the phase"),
        ("a [mm],b [mm],phase\n1,2,100\n2,3,0", "several columns that may be the size"),
        ("size [furlong],phase\n1,100\n2,0", "unit of length"),
        ("Frequency / GHz S11 in degrees\n7 100\n8 -100", "line 2: the titles above do not fit"),
        ("", "no rows of numbers"),
        (TEXTS["cst in one block"].replace("7.4\t", "7.4\t1\t", 1), "line 5"),
        (cst([{"Magnitude": lambda s, f: 1}]), "no column recognised as the phase"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"cell\.csv.*{message}") as caught:
        read(tmp_path, text)
    assert "\n" not in str(caught.value)
