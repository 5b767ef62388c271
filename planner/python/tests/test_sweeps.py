"""`run` and `results`."""

from pathlib import Path

import pytest

import xsweep

LOAD = "[crossbar_load]\nports = 4\nload = [0.3, 1.0]\nslots = 2000\n"
ECHO = '[command]\nrun = ["echo", "y: {n}"]\nn = "1..5"\n'


def sweep(text, name="study.toml"):
    Path(name).write_text(text)
    return Path(name)


def column(rows, name):
    return [row[name] for row in rows]


def test_all_three_give_the_same_values_and_types():
    expected = repr(xsweep.sim("crossbar_load", ports=4, load=[0.3, 1.0], slots=2000))
    assert repr(xsweep.run(sweep(LOAD))) == expected
    assert repr(xsweep.results("study.toml")) == expected
    assert repr(xsweep.results("results/study")) == expected


def test_dir_and_flags_reach_the_program():
    path = sweep(ECHO, "-a b.v2.toml")
    rows = xsweep.run(path, dir=Path("out"), threads=1, recompute=True, grid=False, jobs=None)
    assert column(rows, "y") == [1, 2, 3, 4, 5]
    assert xsweep.results(path, dir="out") == rows
    assert not Path("results").exists()
    with pytest.raises(xsweep.BadInput, match="--method"):
        xsweep.run(path, method="none")
    with pytest.raises(xsweep.BadInput, match="--grid"):
        xsweep.run(path, detach=True)


def test_results_follow_the_sweep_file():
    xsweep.run(sweep(ECHO))
    assert column(xsweep.results(sweep(ECHO.replace("1..5", "2..3"))), "y") == [2, 3]


def test_several_models_need_a_choice():
    path = sweep(LOAD + ECHO)
    assert column(xsweep.run(path, model="crossbar-load"), "load") == [0.3, 1]
    assert len(xsweep.results(path, model="command")) == 5
    with pytest.raises(xsweep.BadInput, match=r"model=: command, crossbar_load$"):
        xsweep.results(path)
    with pytest.raises(xsweep.BadInput, match="no model `atm_mux`"):
        xsweep.results(path, model="atm_mux")


def test_other_tables():
    path = sweep(ECHO + '[command.find]\nsmallest = "n"\nwhere = "y >= 4"\n')
    assert column(xsweep.run(path, table="found"), "n") == [4]
    assert xsweep.results(path, table="probes") == xsweep.results(path)
    assert "y_sd" in xsweep.results(path, table="summary")[0]
    assert "cpu_seconds" in xsweep.results(path, table="timings")[0]
    assert xsweep.results(path, table="failures") == []
    with pytest.raises(xsweep.BadInput, match=r"no table command\.fund\.csv.*command\.found\.csv"):
        xsweep.results(path, table="fund")


def test_an_incomplete_sweep_raises_unless_told_not_to():
    path = sweep('[command]\nrun = ["sh", "-c", "echo y: {n}; test {n} != 2"]\nn = "1..3"\n')
    with pytest.raises(xsweep.Error, match=r"(?s)^Incomplete: .*n=2.*status 1") as raised:
        xsweep.run(path)
    assert not isinstance(raised.value, xsweep.BadInput)
    assert column(raised.value.rows, "y") == [1, 3]
    assert xsweep.results(path, check=False) == raised.value.rows
    assert column(xsweep.results(path, check=False, table="failures"), "n") == [2]


def test_results_computes_nothing():
    with pytest.raises(xsweep.Error, match=r"^Incomplete: 5 replications missing"):
        xsweep.results(sweep(ECHO), table="summary")
    assert xsweep.results("study.toml", check=False) == []


def test_bad_input_is_never_answered_with_earlier_rows():
    xsweep.run(sweep(LOAD))
    with pytest.raises(xsweep.BadInput, match=r"study\.toml.*prots"):
        xsweep.results(sweep(LOAD + "prots = 4\n"), check=False)
    with pytest.raises(xsweep.BadInput, match=r"absent\.toml: No such file"):
        xsweep.run("absent.toml")
    with pytest.raises(xsweep.BadInput, match="holds no results"):
        xsweep.results("results")


def test_notes_go_to_sys_stderr(capsys):
    xsweep.run(sweep(ECHO))
    out, err = capsys.readouterr()
    assert out == ""
    assert "Complete: 5 points" in err
