"""Values on their way to the program and back."""

import math
import pickle
from pathlib import Path

import numpy
import pandas
import pytest

import xsweep

LOAD = {"ports": 4, "slots": 2000}
MUX = {"on": 100, "off": 200, "gap": 10, "buffer": 10, "cells": 1e4}


def column(rows, name):
    return [row[name] for row in rows]


def printed(text):
    Path("printed").write_text(text, encoding="utf-8")
    return xsweep.sim("command", run=["cat", "printed"])


def test_rows_hold_numbers_bools_text_and_none():
    light, full = xsweep.sim("crossbar_load", load=[0.3, 1], scheduler="fifo", **LOAD)
    types = [type(light[name]) for name in ("ports", "load", "stable", "scheduler")]
    assert types == [int, float, bool, str]
    assert light["throughput"] == pytest.approx(0.3, abs=0.03)
    assert full["stable"] is False
    assert full["mean_delay"] is None


def test_pandas_takes_the_rows():
    frame = pandas.DataFrame(xsweep.sim("crossbar-load", load=[0.3, 1], **LOAD))
    assert [frame[name].dtype.kind for name in ("ports", "mean_delay", "stable")] == list("ifb")
    assert frame["mean_delay"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (range(2, 5), [2, 3, 4]),
        (range(2, 8, 3), [2, 5]),
        (range(4, 2, -1), [3, 4]),
        (range(3, 4), [3]),
        ("2..4", [2, 3, 4]),
        ((2, "4..5", range(7, 9)), [2, 4, 5, 7, 8]),
        ({2, 3}, [2, 3]),
        (iter([2, 3]), [2, 3]),
        (numpy.arange(2, 4), [2, 3]),
        (numpy.array(3), [3]),
        (numpy.float64(3), [3]),
        (pandas.Series([2, 3]), [2, 3]),
    ],
)
def test_several_values(value, expected):
    assert sorted(column(xsweep.sim("crossbar_drain", ports=value), "ports")) == expected


def test_none_leaves_the_default():
    assert xsweep.sim("crossbar_drain", ports=9, seed=None) == xsweep.sim("crossbar_drain", ports=9)


@pytest.mark.parametrize("value", [[], range(0), [2, None], [{"a": 1}]])
def test_what_is_no_value_is_refused(value):
    with pytest.raises(xsweep.BadInput, match=r"^scale"):
        xsweep.sim("crossbar_drain", ports=2, scale=value)


@pytest.mark.parametrize(
    ("value", "seen"),
    [(True, "true"), (numpy.False_, "false"), ("--x", "--x"), (-1.5, "-1.5"), (Path("a/b"), "a/b")],
)
def test_a_program_gets_the_value(value, seen):
    rows = xsweep.sim("command", run=["echo", '{"seen": "<{my_key}>"}'], my_key=value)
    assert column(rows, "seen") == [f"<{seen}>"]


def test_run_is_one_value_whatever_its_words_hold():
    script = Path("my, script").absolute()
    script.write_text('#!/bin/sh\necho "count: ${#}"\necho "length: ${#1}"\n')
    script.chmod(0o755)
    [row] = xsweep.sim("command", run=[script, 'a, "b" \\', 2])
    assert (row["count"], row["length"]) == (2, 8)
    assert column(xsweep.sim("command", run=script), "count") == [0]
    assert column(xsweep.sim("command", run="'./my, script' a b c"), "count") == [3]
    with pytest.raises(xsweep.BadInput, match="inner lists"):
        xsweep.sim("command", run=[script, ["-x"]])


def test_keys_may_have_names_that_python_uses():
    [row] = xsweep.sim("command", run=["echo", "x: {lambda}{model}"], lambda_=1, model=2)
    assert row["x"] == 12


def test_a_dict_gives_pairs():
    until = {"mean_delay": "3%", "throughput": 0.01}
    [row] = xsweep.sim("crossbar_load", load=0.5, until=until, **LOAD)
    assert row["replications"] > 1
    assert row["mean_delay_ci95"] <= 0.03 * row["mean_delay"]
    assert row["throughput_ci95"] <= 0.01


def test_a_dict_of_dicts_gives_classes():
    rows = xsweep.sim("atm_mux", class_={"a": {"sources": [2, 3]}, "b": {"sources": 1}}, **MUX)
    assert len(rows) == 2
    assert rows == xsweep.sim("atm_mux", class_=["a sources=2,3", "b sources=1"], **MUX)


def test_a_search_over_a_range_too_long_to_spell_out():
    search = {"run": ["echo", "y: {n}"], "n": range(200_000), "smallest": "n", "where": "y > 76"}
    assert column(xsweep.sim("command", **search), "n") == [77]


def test_text_comes_back_as_it_was_printed():
    texts = ["=1+1", "-x", "@a", "'quoted", "-", "007", "1_2", "né, b"]
    rows = printed("=name,n\n" + "".join(f'"{text}",1\n' for text in texts))
    assert column(rows, "=name") == texts


def test_numbers_in_every_spelling():
    [row] = printed("a,b,c,d,e,f\n-3,1E-9,.5,-inf,18446744073709551615,nan\n")
    assert [row[name] for name in "abcde"] == [-3, 1e-9, 0.5, -math.inf, 2**64 - 1]
    assert math.isnan(row["f"])


def test_a_cell_may_be_long():
    assert column(printed(f"a,b\n{'x' * 200_000},1\n"), "a") == ["x" * 200_000]


def test_bad_input_raises_the_message():
    with pytest.raises(xsweep.BadInput, match=r"^--ports `0` is not allowed"):
        xsweep.sim("crossbar_drain", ports=0)
    with pytest.raises(xsweep.BadInput, match=r"(?s)'--prots'.*'--ports'$"):
        xsweep.sim("crossbar_drain", prots=2)


def test_a_failure_keeps_the_finished_rows_even_between_processes():
    with pytest.raises(xsweep.Error, match=r"n=2: the program exited with status 1") as raised:
        xsweep.sim("command", run=["sh", "-c", "echo y: 5; test {n} = 1"], n=[1, 2])
    error = pickle.loads(pickle.dumps(raised.value))
    assert type(error) is xsweep.Error
    assert column(error.rows, "y") == [5]
