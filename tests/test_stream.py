"""A stream: its answers against planted truth, its state, and the command."""

import io
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import robustmc
from robustmc import Stream
from robustmc.cli import main
from robustmc.datasets import subspace_distance
from robustmc.estimators import RobustImputer, RobustPCA

FIELDS = "filled", "low", "high", "bad_cells", "outliers", "scores", "changes"


def rms(off):
    return np.sqrt(np.mean(np.square(off)))


def log(rng, n=1200, m=5):
    """Sensors on one random walk and a daily season, and the same with a tenth missing."""
    shared = 0.3 * np.cumsum(rng.standard_normal(n)) + 4 * np.sin(np.arange(n) * np.pi / 12)
    X = 20 + shared[:, None] * np.linspace(1, 2, m) + 0.2 * rng.standard_normal((n, m))
    return X, np.where(rng.random(X.shape) < 0.1, np.nan, X)


def table(rng, n=700):
    M = log(rng, n, 3)[1].round(2)
    hours = pd.date_range("2025-01-01", periods=n, freq="h")
    sky = pd.Series(np.where(np.arange(n) // 50 % 2, "sun", "rain")).mask(rng.random(n) < 0.1)
    return pd.DataFrame(M, columns=["a", "b", "c"]).assign(sky=sky, at=hours)


def agree(one, other):
    return all(np.array_equal(getattr(one, f), getattr(other, f), equal_nan=True) for f in FIELDS)


def test_fills_are_near_the_noise_and_intervals_hold(rng):
    X, M = log(rng, 2500)
    update, gaps = Stream(M[:500], time=True).update(M[500:]), np.isnan(M[500:])
    assert np.array_equal(update.filled[~gaps], M[500:][~gaps])
    assert rms((update.filled - X[500:])[gaps]) < 0.3
    assert 0.86 < np.mean(((update.low <= X[500:]) & (X[500:] <= update.high))[gaps]) < 0.94
    assert update.outliers.mean() + update.changes.mean() < 0.01


def test_a_season_carries_one_sensor_through_an_outage(rng):
    X = np.tile(rng.standard_normal(24), 50)[:, None] + 0.1 * rng.standard_normal((1200, 1))
    M = np.where(np.arange(1200)[:, None] // 30 == 35, np.nan, X)
    assert abs(Stream(M[:600], time=True).update(M[600:]).filled - X[600:]).max() < 0.7


def test_answers_depend_on_neither_batches_nor_restarts_nor_the_future(rng, tmp_path):
    M = log(rng)[1]
    M[700, 1], M[800:] = 90, M[800:] + np.arange(5)
    whole, stream = Stream(M[:400], time=True).update(M[400:]), Stream(M[:400], time=True)
    for first, last in (400, 401), (401, 690), (690, 810), (810, 1200):
        part = stream.update(M[first:last])
        own = {name: getattr(whole, name)[first - 400 : last - 400] for name in FIELDS}
        assert agree(part, robustmc.Update(**own))
        stream.save(tmp_path / "state.npz")
        stream = pickle.loads(pickle.dumps(Stream.load(tmp_path / "state.npz")))


def test_a_saved_stream_of_format_1_goes_on():
    stream = Stream.load(Path(__file__).with_name("fixtures") / "stream_1.npz")
    rows = pd.DataFrame({"a": [1.0], "b": [np.nan], "sky": ["sun"], "site": ["x"]})  # b is 2 a + 1
    assert stream.update(rows).filled["b"][0] == pytest.approx(3, abs=0.3)


def test_a_spike_is_replaced_and_not_learnt_and_a_jump_is_followed(rng):
    X, M = log(rng)
    M[700, 2] = 1e6
    M[900:, 0] = X[900:, 0] = X[900:, 0] + 30
    M[1100:1105, 0] = np.nan
    update = Stream(M[:500], time=True, cells=True).update(M[500:])
    assert update.bad_cells[200].tolist() == [False, False, True, False, False]
    assert update.bad_cells[400, 0]
    assert update.changes.argmax() == 401
    assert update.changes.sum() <= 2  # the subspace follows later
    assert update.bad_cells.dtype == bool
    off = abs(update.filled - X[500:])
    assert max(off[190:390].max(), off[550:].max()) < 2


@pytest.mark.parametrize("columns", [slice(None), slice(1)])
def test_some_rows_of_a_code_for_gaps_do_no_lasting_harm(rng, columns):
    X, M = log(rng)
    M[600:610, columns] = -9999
    update = Stream(M[:400], time=True, cells=True).update(M[400:])
    assert rms((update.filled - X[400:])[240:][np.isnan(M[640:])]) < 0.4


def test_a_burst_of_noise_in_time_order_is_flagged_throughout(rng):
    X, M = log(rng)
    M[600:680] += 10 * rng.standard_normal((80, 5))
    update = Stream(M[:400], time=True).update(M[400:])
    assert update.outliers[200:280].mean() > 0.8
    assert rms((update.filled - X[400:])[300:][np.isnan(M[700:])]) < 0.4


@pytest.mark.parametrize("wrong", [slice(450, 451), slice(450)])
def test_a_wrong_time_or_a_new_clock_does_not_stop_the_learning(rng, wrong):
    X, M = log(rng)
    times = np.arange(1200.0)
    times[wrong] += 24e6
    rows = pd.DataFrame(M).assign(t=times)
    update = Stream(rows[:400], time="t").update(rows[400:])
    assert update.outliers[100:].mean() < 0.01
    assert rms((update.filled.to_numpy()[100:, :5] - X[500:])[np.isnan(M[500:])]) < 0.4


def test_a_row_with_a_column_of_na_is_filled(rng):
    stream = Stream(pd.DataFrame(rng.standard_normal((99, 1)) * [1, 2], columns=["a", "b"]))
    assert stream.update(pd.DataFrame([{"a": 1.0, "b": pd.NA}])).filled["b"][0] == pytest.approx(
        2, abs=0.01
    )


def low_rank(rng, axes, n):
    X, bad = rng.standard_normal((n, axes.shape[1])) @ axes.T, rng.random(n) < 0.1
    X += (0.05 + 2 * bad[:, None]) * rng.standard_normal(X.shape)
    return np.where(rng.random(X.shape) < 0.3, np.nan, X), bad


def test_a_new_subspace_is_taken_up_and_a_burst_of_noise_is_not(rng):
    old, new = rng.standard_normal((60, 3)), rng.standard_normal((60, 4))
    stream = Stream(low_rank(rng, old, 300)[0])
    burst = stream.update(3 * rng.standard_normal((70, 60)))
    assert burst.outliers.all()
    assert not burst.changes.any()
    assert subspace_distance(stream.subspace, np.linalg.qr(old)[0]) < 0.05

    M, bad = low_rank(rng, new, 600)
    update = stream.update(M)
    assert update.changes[:150].sum() == 1
    assert np.mean(update.outliers[150:] != bad[150:]) < 0.01
    assert subspace_distance(stream.subspace, np.linalg.qr(new)[0]) < 0.05


def test_a_turning_subspace_is_tracked(rng):
    first, second = rng.standard_normal((2, 40, 2))
    axes = [np.cos(angle) * first + np.sin(angle) * second for angle in np.linspace(0, 1.5, 300)]
    M, bad = map(np.concatenate, zip(*(low_rank(rng, own, 10) for own in axes), strict=True))
    stream = Stream(M[:300])
    assert np.mean(stream.update(M[300:]).outliers != bad[300:]) < 0.03
    assert subspace_distance(stream.subspace, np.linalg.qr(axes[-1])[0]) < 0.1


def test_exact_data_stays_exact(rng):
    X = rng.standard_normal((900, 2)) @ rng.standard_normal((2, 40))
    M = np.where(rng.random(X.shape) < 0.3, np.nan, X)
    update = Stream(M[:200]).update(M[200:])
    assert abs(update.filled - X[200:]).max() < 1e-6
    assert not update.outliers.any()


def test_a_dead_feed_widens_its_intervals_and_they_stay_bounded(rng):
    X, M = log(rng)
    stream = Stream(M, time=True)
    dead = stream.update(np.full((3000, 5), np.nan))
    widths = (dead.high - dead.low).mean(axis=1)
    assert 2 * widths[0] < widths[-1] < 8 * X.std()
    assert np.isnan(dead.scores).all()


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
def test_frames_keep_their_kind_and_categories_are_filled(rng, kind):
    rows = table(rng)
    stream = Stream(kind(rows[:400]), time="at", categorical="auto", min_value={"a": 19})
    update = stream.update(kind(rows[400:]))
    assert type(update.filled) is type(kind(rows))
    sky, gaps = np.array(update.filled["sky"]), rows["sky"][400:].isna()
    assert np.mean((sky == np.where(np.arange(400, 700) // 50 % 2, "sun", "rain"))[gaps]) > 0.85
    assert np.array(update.filled["a"])[rows["a"][400:].isna()].min() >= 19
    assert np.isnan(update.low[:, 3:]).all()


def test_a_hole_in_time_counts_and_a_late_row_teaches_nothing(rng):
    rows = table(rng).drop(columns="sky")
    stream, empty = Stream(rows[:600], time="at"), rows.assign(a=np.nan, b=np.nan, c=np.nan)
    before = pickle.dumps(stream)
    assert not stream.update(rows[590:600].assign(a=np.nan)).filled.isna().any(axis=None)
    assert stream.update(rows[600:]).filled.equals(pickle.loads(before).update(rows[600:]).filled)
    near, far = (pickle.loads(before).update(empty[t : t + 1]) for t in (600, 630))
    assert (far.high - far.low)[0, 0] > 1.5 * (near.high - near.low)[0, 0]


def test_each_group_goes_on_by_itself_and_a_new_one_starts_from_the_rest(rng):
    walks = np.cumsum(0.1 * rng.standard_normal((150, 6)), axis=0) + 3 * np.arange(6)
    steps, sites = np.indices(walks.shape).reshape(2, -1)
    rows = pd.DataFrame({"t": steps, "site": sites, "x": walks.ravel(), "y": 2 * walks.ravel()})
    rows["y"] += 0.1 * rng.standard_normal(900)
    stream = Stream(rows, time="t", group="site")
    new = pd.DataFrame({"t": 150, "site": [5, 0, 99], "x": [np.nan, np.nan, 4], "y": np.nan})
    filled = stream.update(new).filled
    assert np.allclose(filled["y"], [2 * walks[-1, 5], 2 * walks[-1, 0], 8], atol=1)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (np.ones((1, 4)), "4 columns"),
        (np.ones(5), "2-D"),
        ([[1, 2, 3, 4, 5], [1, 2, np.inf, 4, 5]], "infinite"),
        ([[1, 2, "x", 4, 5]], "numbers"),
        (np.ones((1, 5), complex), "real"),
    ],
)
def test_a_refused_row_leaves_the_state_as_it_was(rng, rows, words):
    stream = Stream(log(rng, 100)[1], time=True)
    before = pickle.dumps(stream)
    with pytest.raises((ValueError, TypeError), match=words):
        stream.update(rows)
    assert pickle.dumps(stream) == before


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (10, {}, "at least 20"),
        (99, {"half_life": 0}, "half_life"),
        (99, {"level": 1}, "level"),
        (99, {"draws": 2}, "no option 'draws'"),
    ],
)
def test_a_bad_start_is_refused(rng, rows, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        Stream(log(rng, rows)[1], **options)


def test_a_state_that_lacks_or_bends_an_entry_is_refused(rng, tmp_path):
    Stream(log(rng, 100)[1], time=True).save(path := tmp_path / "state.npz")
    entries = dict(np.load(path))
    for name in {*entries} - {"table"}:
        shorter = (
            {name: entries[name][..., :-1]} if entries[name].ndim and entries[name].size else {}
        )
        np.savez(path, **{other: a for other, a in entries.items() if other != name}, **shorter)
        if not name.endswith("seasons"):
            with pytest.raises(ValueError, match="cannot be read as a robustmc stream"):
                Stream.load(path)


def fed(lines, arguments, monkeypatch, capfd):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("".join(lines).encode())))
    assert main(["stream", *map(str, arguments)]) == 0
    return capfd.readouterr()


def test_the_command_keeps_the_style_passes_bad_lines_and_restarts(
    rng, tmp_path, monkeypatch, capfd
):
    lines = table(rng).to_csv(sep=";", decimal=",", index=False).splitlines(keepends=True)
    (tmp_path / "history.csv").write_text("".join(lines[:601]))
    flags = [tmp_path / "history.csv", "--time", "at", "--categorical", "auto", "--intervals", 0.9]
    whole = fed([lines[0], *lines[601:]], flags, monkeypatch, capfd).out.splitlines()
    written, given = (
        pd.read_csv(io.StringIO("\n".join(some)), sep=";", decimal=",")
        for some in (whole, [lines[0], *lines[601:]])
    )
    assert written[given.columns].where(given.notna()).equals(given)
    assert not written[given.columns].isna().any(axis=None)
    assert written["a"].between(written["a_low"], written["a_high"]).all()

    flags += ["--state", tmp_path / "state.npz"]
    first = fed([*lines[601:650], "1;oops;3;sun;now\n", "short\n"], flags, monkeypatch, capfd)
    second = fed(lines[650:], flags, monkeypatch, capfd)
    assert first.out.splitlines()[-2:] == ["1;oops;3;sun;now", "short"]
    assert "line 50 is passed through: 'oops' in column b is no number" in first.err
    assert first.out.splitlines()[:-2] + second.out.splitlines()[1:] == whole


@pytest.mark.parametrize("kind", [RobustImputer, RobustPCA])
def test_partial_fit_learns_from_all_batches_and_keeps_a_bounded_sample(rng, kind):
    axes = rng.standard_normal((2, 8))
    estimator, sizes = kind(), []
    for own in (axes[:1], axes[1:], axes[:1]):
        X = rng.standard_normal((3000, 1)) @ own + 0.01 * rng.standard_normal((3000, 8))
        sizes.append(len(estimator.partial_fit(X).outliers_))
    assert subspace_distance(estimator.fit_.subspace, np.linalg.qr(axes.T)[0]) < 0.01
    assert sizes == [3000, 5000, 5000]
    with pytest.warns(robustmc.RobustMCWarning, match="starts anew"):
        assert len(estimator.fit(X[:100]).partial_fit(X[:200]).outliers_) == 200
