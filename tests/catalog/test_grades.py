"""A pick's grade, however its bulletin was written, and in what is made of it."""

import csv

import numpy as np
import pytest

from streamproc.catalog.reference_tables import read_table
from streamproc.catalog.reviewed import reviewed_csv
from streamproc.config.alert_options import RuleOptions
from streamproc.options import validate
from streamproc.runners.live.alerts.ledger import Ledger
from tests.folders import folder_with

DAY = "2012-08-14"


def bulletin(header, cells):
    return f"time,{header}\n" + "".join(f"{DAY}T03:00:0{n}.000000Z,{each}\n" for n, each in enumerate(cells))


@pytest.mark.parametrize(
    ("header", "cells", "grades"),
    [
        ("snr,ongoing,grade", ["3,0,weak", "3,0,continuation", ",0,clear"], ["weak", "continuation", "clear"]),
        ("snr,ongoing", ["3,0", ",0"], ["", "continuation"]),
        ("snr,ongoing,grade", ["3,0,", ",0,", "3,0,weak"], ["", "continuation", "weak"]),
        ("backazimuth", ["3", ""], ["", ""]),
        ("backazimuth,grade", ["3,A", "3,B"], ["", ""]),
        ("backazimuth,grade", ["3,1", "3,2"], ["", ""]),
    ],
)
def test_a_folder_and_a_reference_follow_one_rule(tmp_path, header, cells, grades):
    picks = list(folder_with(tmp_path, a=("picks", {DAY: (text := bulletin(header, cells))})).picks("a"))
    assert [pick.grade for pick in picks] == grades
    _, arrivals = read_table(text, tmp_path)
    assert [each.time for each in arrivals] == [pick.time for pick in picks if pick.grade != "continuation"]


def test_an_export_keeps_its_released_columns_in_their_places(tmp_path):
    run = folder_with(tmp_path, a=("picks", {DAY: bulletin("snr,id,time_error,grade", ["3,a-1,0.2,weak"])}))
    header, row = csv.reader(reviewed_csv(run, "a").splitlines())
    assert header == ["time", "snr", "review", "note", "id", "time_error", "grade", "evaluation_mode"]
    assert row[1:] == ["3", "", "", "a-1", "0.2", "weak", "automatic"]
    assert [pick.time_error for pick in run.picks("a")] == [0.2]


def graded_rows():
    columns = [("time", "M8[ns]"), ("backazimuth", float), ("id", "U4"), ("time_error", float), ("grade", "U12")]
    return np.array([(n, 40, f"a-{n}", 0.1, grade) for n, grade in enumerate(("weak", "clear"))], columns)


def test_a_rule_filters_on_the_grade(tmp_path):
    rule = validate(RuleOptions, {"name": "r", "table": "a", "where": {"grade": {"one_of": "clear"}}})
    ledger = Ledger(tmp_path / "alerts.json")
    assert [ledger.queue_rows(rule, graded_rows()[[n]]) for n in (0, 1)] == [False, True]


def test_a_row_that_was_reported_before_it_had_a_grade_is_not_reported_again(tmp_path):
    rule, ledger = validate(RuleOptions, {"name": "r", "table": "a"}), Ledger(tmp_path / "alerts.json")
    assert ledger.queue_rows(rule, graded_rows()[["time", "backazimuth", "id"]])
    ledger.save()
    assert not Ledger(tmp_path / "alerts.json").queue_rows(rule, graded_rows())
