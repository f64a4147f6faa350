import time

from heirs_hil.cli import _progress_bar


def test_a_stage_that_reports_no_steps_still_shows_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(_progress_bar, "_FIRST_LINE_S", 0.01)
    monkeypatch.setattr(_progress_bar, "_NEXT_LINES_S", 0.01)
    with _progress_bar.progress_bar("designing") as progress:
        wait_for("designing: 0 s so far", capsys)
        progress("sounding", 3, 10)
        wait_for("sounding: 3 of 10", capsys)


def test_quick_work_prints_nothing(capsys):
    with _progress_bar.progress_bar() as progress:
        progress("sounding", 3, 10)
    assert capsys.readouterr().err == ""


def wait_for(text, capsys):
    deadline, seen = time.monotonic() + 20, ""
    while text not in (seen := seen + capsys.readouterr().err):
        assert time.monotonic() < deadline, seen
        time.sleep(0.01)
