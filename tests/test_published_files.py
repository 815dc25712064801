"""Tables in the shapes that statistical offices and archives publish."""

import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pytest

import robustmc
from planted import factor_table, hide
from robustmc.cli import _progress, main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def completed(table, *options, **writing):
    table.to_csv("in.csv", index=False, **writing)
    assert main(["complete", "in.csv", "-o", "out.csv", *options]) == 0
    return pd.read_csv("out.csv", keep_default_na=False, na_values="")


@pytest.fixture
def table(rng):
    return pd.DataFrame(hide(factor_table(rng, 200), 0.05, rng).round(3)).add_prefix("c")


def test_a_column_that_mixes_words_and_numbers_is_text(table, capsys):
    tickets = [f"PC {i}" if i % 4 == 0 else str(1000 + i) for i in range(200)]
    assert list(completed(table.assign(ticket=tickets)).ticket) == tickets
    assert "column ticket mixes words and numbers" in capsys.readouterr().err


@pytest.mark.parametrize("gap", ["***", "..", ":", "#DIV/0!"])
def test_marks_for_a_gap(table, gap):
    assert np.isfinite(completed(table, na_rep=gap)[table.columns]).all(axis=None)


def test_a_footnote_with_a_comma(table, capsys):
    Path("in.csv").write_text(table.to_csv(index=False) + "Source: a survey, 2020\n")
    assert main(["complete", "in.csv", "-o", "out.csv"]) == 0
    assert capsys.readouterr().out.startswith("200 samples")
    assert Path("out.csv").read_text().endswith("\nSource: a survey, 2020\n")


def test_a_code_never_stays(table):
    table.loc[5], table["unused"] = np.nan, np.nan
    out = completed(table, "--missing=-200", na_rep="-200")
    assert out[table.columns].min(axis=None) > -200
    assert out.loc[5, table.columns].isna().all()


@pytest.fixture
def by_year(rng):
    truth = 100 + rng.standard_normal((12, 50)).cumsum(axis=1).round(2)
    table = pd.DataFrame(hide(truth, 0.15, rng), columns=list(map(str, range(1970, 2020))))
    table.insert(0, "Country", [f"Land {k}" for k in "ABCDEFGHIJKL"])
    return table, truth


def test_rows_are_filled_along_the_years(by_year):
    table, truth = by_year
    of_impute = robustmc.impute(table)
    line = table.iloc[:, 1:].interpolate(axis=1, limit_direction="both")
    for out in (of_impute, completed(table, "--report=page.html", "--intervals=0.9", "--min=0")):
        assert (
            np.abs(out.iloc[:, 1:51].to_numpy() - truth).sum()
            < 1.1 * np.abs(line.to_numpy() - truth).sum()
        )


def test_the_report_names_rows_and_counts_what_it_left(table, rng):
    table.iloc[7] = 30 * rng.standard_normal(10)
    completed(
        table.assign(name=[f"<b>{i}" for i in range(200)], note=["x", None] * 100),
        "--report=page.html",
    )
    with open("page.html", encoding="utf-8") as file:
        findings = file.read().split("<h2>")[0]
    assert "&lt;b&gt;7 (row 9)" in findings
    assert "100 more gaps lie in columns that were left alone" in findings


def test_scores_have_a_few_digits(table):
    assert all(float(f"{score:.4g}") == score for score in completed(table).score)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_only_a_terminal_is_shown_progress(table, is_terminal, monkeypatch):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
    screen.isatty = lambda: is_terminal
    completed(table)
    assert ("fitting: rank" in screen.getvalue()) == is_terminal


def test_impute_warns_of_a_code_and_of_numbers_as_text(table):
    with pytest.warns(robustmc.RobustMCWarning, match="-200 occurs"):
        robustmc.impute(table.fillna({"c0": -200}))
    with pytest.warns(robustmc.RobustMCWarning, match="c1 hold numbers as text"):
        robustmc.impute(table.assign(c1=table.c1.map(lambda x: "***" if np.isnan(x) else str(x))))


def test_a_polars_frame_of_rows_gets_the_hint(table):
    with pytest.warns(robustmc.RobustMCWarning, match="samples in rows"):
        robustmc.recover(polars.from_pandas(table))
