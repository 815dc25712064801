"""What the user knows of the gaps: leave, max_gap and circular. And totals and whole numbers."""

import re
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import robustmc
from robustmc.cli import main
from robustmc.estimators import RobustImputer


def survey(rng, n=600):
    age, drives = rng.uniform(18, 80, n).round(), rng.random(n) < 0.6
    miles = (300 - 2 * age + 20 * rng.standard_normal(n)).round()
    told = drives & (rng.random(n) < 0.8)
    columns = {"age": age, "drives": np.where(drives, "yes", "no")}
    return pd.DataFrame(columns | {"miles": np.where(told, miles, np.nan)}), drives


def weather(rng, n=700):
    """The wind is mostly from the north."""
    turn = np.convolve(rng.standard_normal(n + 29), np.ones(30), "valid") / 30**0.5
    truth = (40 * turn).round() % 360
    hours = pd.date_range("2025-01-01", periods=n, freq="h")
    table = pd.DataFrame({"at": hours, "wind": truth, "rain": turn + rng.standard_normal(n)})
    table.loc[rng.random(n) < 0.15, "wind"] = np.nan
    return table, truth


def apart(a, b, period=360):
    return abs((a - b + period / 2) % period - period / 2)


def completed(table, tmp_path, *flags):
    table.to_csv(tmp_path / "in.csv", index=False)
    assert (
        main(["complete", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv"), *flags]) == 0
    )
    return pd.read_csv(tmp_path / "out.csv")


def test_a_question_that_a_level_skips_gets_a_warning(rng):
    with pytest.warns(robustmc.CoverageWarning) as heard:
        robustmc.impute(survey(rng)[0])
    assert any("miles have no value where drives is no" in str(w.message) for w in heard)


@pytest.mark.parametrize("draws", [None, 2])
def test_cells_to_leave_go_by_label_and_stay_empty(rng, draws):
    table, drives = survey(rng)
    leave = pd.DataFrame({"miles": ~drives, "age": True})[::-1]
    result = robustmc.impute(table, leave=leave, draws=draws)
    for filled in result if draws else [result]:
        assert np.array_equal(filled["miles"].isna(), ~drives)
        assert filled["age"].equals(table["age"])


@pytest.mark.parametrize("condition", ["miles if drives=no", "miles if drives != yes"])
def test_the_command_line_leaves_by_a_condition(rng, tmp_path, capsys, condition):
    table, drives = survey(rng)
    filled = completed(table, tmp_path, "--leave", condition)
    assert np.array_equal(filled["miles"].isna(), ~drives)
    said = capsys.readouterr()
    assert f"{(~drives).sum()} more stay empty" in said.out
    assert not said.err


@pytest.mark.parametrize("longest", [4, timedelta(hours=4), np.timedelta64(240, "m"), "4h"])
def test_a_long_run_stays_empty_as_a_whole(rng, longest):
    table = weather(rng)[0].drop(columns="wind").assign(sun=rng.standard_normal(700))
    table["sun"] += table["rain"]
    table.loc[[*range(10, 14), *range(50, 55), *range(695, 700)], "rain"] = np.nan
    shuffled = table.sample(frac=1, random_state=0)
    filled = robustmc.impute(shuffled, time="at", max_gap=longest).sort_index()
    assert np.flatnonzero(filled["rain"].isna()).tolist() == [*range(50, 55), *range(695, 700)]


def test_a_run_ends_with_its_group_and_a_duration_counts_skipped_rows(rng):
    table = weather(rng)[0].drop(columns="wind").assign(site=np.arange(700) // 350)
    table.loc[[*range(347, 353), 100], "rain"] = np.nan
    table = table.drop(range(101, 110))
    for longest, left in (3, []), ("3h", [100]):
        filled = RobustImputer(time="at", group="site", max_gap=longest).fit_transform(table)
        assert filled.index[filled["rain"].isna()].tolist() == left


def test_degrees_get_a_warning_and_then_the_short_way_round(rng):
    table, truth = weather(rng)
    gaps = table["wind"].isna()
    with pytest.warns(robustmc.RobustMCWarning, match=r"circular=\{'wind': 360\}"):
        robustmc.impute(table, time="at")
    options = {"time": "at", "circular": {"wind": 360}, "min_value": -10}
    filled = robustmc.impute(table, **options)["wind"]
    assert filled[~gaps].equals(table["wind"][~gaps])
    assert apart(filled, truth).max() < 40
    assert filled.between(0, 360).all()
    assert apart(robustmc.impute(table, draws=1, **options)[0]["wind"], truth).max() < 60

    imputer = RobustImputer(**options).fit(table)
    low, high = (end[gaps, 1] for end in imputer.interval(table))
    assert 0.8 < np.mean(apart((low + high) / 2, truth[gaps]) <= (high - low) / 2) < 0.99
    assert imputer.validation_.errors.shape == (3,)
    assert imputer.bad_cells(table).shape == table.shape


@pytest.mark.parametrize(("first", "period"), [(0, 24), (1, 12), (-180, 360)])
def test_whole_numbers_on_a_circle_keep_their_range(rng, first, period):
    truth = rng.integers(first, first + period, 600)
    angles = 2 * np.pi * truth / period
    table = pd.DataFrame({"x": np.cos(angles), "y": np.sin(angles)})
    table += 0.1 * rng.standard_normal(table.shape)
    table["turn"] = pd.Series(truth, dtype="Int64").mask(rng.random(600) < 0.3)
    filled = robustmc.impute(table, circular={"turn": period})["turn"].to_numpy(int)
    assert set(filled) <= set(range(first, first + period))
    assert apart(filled, truth, period).max() < period / 8


def test_the_command_line_takes_circles_and_the_longest_gap(rng, tmp_path):
    table, truth = weather(rng)
    table.loc[200:230, "wind"] = np.nan
    flags = "--circular", "wind", "--max-gap", "12h", "--report", str(tmp_path / "page.html")
    filled = completed(table, tmp_path, *flags)["wind"]
    assert filled[200:231].isna().all()
    assert filled.isna().sum() < 40
    assert apart(filled, truth).max() < 40


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"leave": [True]}, "leave must be a table"),
        ({"leave": pd.DataFrame({"snow": [True] * 700})}, "column 'snow'"),
        ({"leave": pd.DataFrame({"wind": [2] * 700})}, "only True and False"),
        ({"max_gap": 3, "time": False}, "needs the rows' time"),
        ({"max_gap": "3h", "time": True}, "no dates"),
        ({"max_gap": -1, "time": "at"}, "number of rows"),
        ({"circular": {"at": 360}}, "no column of numbers"),
        ({"circular": {"wind": 24}}, "more than its period"),
        ({"circular": {"wind": 0}}, "must be positive"),
    ],
)
def test_bad_options_are_refused_by_name(rng, options, words):
    with pytest.raises(ValueError, match=words):
        robustmc.impute(weather(rng)[0], **{"time": "at"} | options)


def counts(rng, noisy):
    total = rng.integers(20, 300, 400)
    table = pd.DataFrame(rng.multinomial(total, rng.dirichlet([5, 3, 1], 400))).assign(total=total)
    gaps = rng.random(400) < 0.2
    table.iloc[gaps, :3] = np.nan
    return table.assign(other=rng.standard_normal(400)) if noisy else table


@pytest.mark.parametrize("noisy", [False, True])
def test_counts_add_up_to_their_total_in_fills_and_draws(rng, noisy):
    table = counts(rng, noisy)
    for filled in (robustmc.impute(table), *robustmc.impute(table, draws=3)):
        assert np.allclose(filled.iloc[:, :3].sum(axis=1), table["total"], atol=1e-3)
        assert (filled.iloc[:, :3] >= 0).all(axis=None)


def test_a_few_whole_numbers_in_a_file_get_whole_fills(rng, tmp_path):
    size = rng.standard_normal(400)
    grade = pd.Series(np.digitize(size + rng.standard_normal(400), [-1, 0, 1]), dtype="Int64")
    table = pd.DataFrame({"size": size.round(2), "grade": grade.mask(rng.random(400) < 0.2)})
    assert set(completed(table, tmp_path)["grade"]) == {0, 1, 2, 3}


def test_the_report_gives_a_skewed_column_a_factor(rng, tmp_path):
    table = pd.DataFrame(np.exp(rng.normal(15, 2.5, (400, 1)) + 0.3 * rng.normal(size=(400, 4))))
    table = table.add_prefix("x").mask(rng.random(table.shape) < 0.1)
    completed(table, tmp_path, "--report", str(tmp_path / "page.html"))
    factors = re.findall(r"a factor of ([\d.]+)", (tmp_path / "page.html").read_text())
    assert len(factors) == 8
    assert all(1.25 < float(ours) < 1.6 for ours in factors[::2])  # the noise is one of 1.35


def test_parts_that_are_often_zero_add_up_too():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        parts = (rng.gamma(1, 10, (400, 4)) * (rng.random((400, 4)) < 0.7)).round(2)
        M = np.where(rng.random((400, 5)) < 0.2, np.nan, np.c_[parts, parts.sum(axis=1)])
        some = ~np.isnan(M).all(axis=1)
        for filled in (robustmc.impute(M), *robustmc.impute(M, draws=1)):
            assert np.allclose(filled[some, :4].sum(axis=1), filled[some, 4], atol=0.01)


@pytest.mark.filterwarnings("ignore:no column predicts")
def test_an_empty_row_gets_the_mean_direction(rng):
    north = np.where(rng.random(240) < 0.2, np.nan, rng.normal(0, 20, 240).round() % 360)[:, None]
    assert apart(robustmc.impute(north, circular={0: 360})[np.isnan(north)], 0).max() < 10
    drawn = robustmc.impute(north, circular={0: 360}, draws=1)[0]
    assert set(drawn.ravel()) <= set(range(360))
