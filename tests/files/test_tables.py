import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heirs_hil import InputError
from heirs_hil._files.atomic import check_new_folder, staged_file, staged_folder
from heirs_hil._files.table import parse_table, read_table

PLAIN = "size_µm,phase\n1.5,-20.25\n2,1e-3\n"
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")


def read(tmp_path, content):
    (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(tmp_path / "table.csv")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("phase", "PHASE"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", " , "),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("\n", "\n\n,,\n"),
        PLAIN.replace("-20", "\u221220"),
        SEMICOLONS,
        SEMICOLONS.replace(";", "\t"),
        "sep=;\n" + SEMICOLONS,
        "Bench 3, Tuesday; second try\n\n" + PLAIN,
        "2026-01-05\n" + PLAIN,
        "# exported\n! by hand\n" + PLAIN,
        '"size_µm","phase"\n"1,5","-20,25"\n"2","1e-3"\n',
        ",size_µm,phase\n,1.5,-20.25\n,2,1e-3\n",
    ],
)
def test_every_way_of_saving_reads_the_same(tmp_path, content):
    table = read(tmp_path, content)
    assert table.numbers().tolist() == [[1.5, -20.25], [2, 0.001]]
    assert table.column("Phase").tolist() == [-20.25, 0.001]
    assert table.header[0] == "size_µm"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: 3 values"),
        ("1,2\n3\n4,5\n", "line 2: 1 values"),
        ("a,b\n1,2\n3,oops\n", "line 3: column 2 holds 'oops'"),
        ("a,b\n1,nan\n", "line 2: column 2"),
        ("a,b\n1,2\n#N/A,3\n", "line 3: column 1"),
        ("a,b\n1,2\n,3\n", "line 3: column 1 is empty"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "decimal commas"),
        ("a;b\n1,5;2.5\n", "one decimal mark"),
        ("a\tb\n1,234\t5\n", "thousands"),
        ("only words\n", "no rows of numbers"),
        (b"PK\x03\x04\x00\x00\x08\x01\x02\x03", "not a text file"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content).numbers()


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(200 * 2**20)
    with pytest.raises(InputError, match="exceed the limit"):
        read_table(tmp_path / "big.csv")


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.text('01.,;\t "e-#ax\n', max_size=40))
def test_any_text_gives_a_rectangle_or_a_message(text):
    with contextlib.suppress(InputError):
        table = parse_table(enumerate(text.split("\n"), start=1), "text")
        assert {len(row) for row in table.rows} == {table.width}
        assert table.numbers().shape == (len(table.lines), table.width)


def test_a_failed_write_keeps_the_old_content_and_leaves_nothing(tmp_path):
    (tmp_path / "kept.txt").write_text("old")
    with pytest.raises(ZeroDivisionError), staged_file(tmp_path / "kept.txt") as draft:
        draft.write_text("new")
        raise ZeroDivisionError
    with pytest.raises(ZeroDivisionError), staged_folder(tmp_path / "folder") as draft:
        (draft / "half").touch()
        raise ZeroDivisionError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.txt", "old")]


def test_a_folder_of_other_files_is_never_overwritten(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="holds other files"):
        check_new_folder(tmp_path, True, "summary.json")
