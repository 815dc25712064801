"""Multiple imputation. A sample is a row."""

import pickle
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import robustmc
from planted import hide
from robustmc.cli import main
from robustmc.estimators import RobustImputer

needs_mice = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with mice")


def run_r(script):
    return subprocess.run(
        ["Rscript", "-e", script], check=True, capture_output=True, text=True
    ).stdout


def related(rng, n, m, rank=1, noise=0.8):
    signal = rng.standard_normal((n, rank)) @ rng.uniform(0.5, 1.5, (rank, m))
    return signal + noise * rng.standard_normal((n, m))


def pooled_slope(draws, outcome, predictors):
    slopes, variances = [], []
    for draw in draws:
        design = np.c_[np.asarray(predictors(draw), float), np.ones(len(draw))]
        slope, squares = np.linalg.lstsq(design, outcome(draw), rcond=None)[:2]
        slopes.append(slope[0])
        variances.append(squares[0] / len(draw) * np.linalg.inv(design.T @ design)[0, 0])
    return robustmc.pool(slopes, variances)


def assert_proper(results, truth, bias):
    errors = np.array([pooled.estimate - truth for pooled in results])
    stated = np.sqrt(np.mean([pooled.standard_error**2 for pooled in results]))
    assert abs(errors.mean()) < bias
    assert 0.45 < np.sqrt(np.mean(errors**2)) / stated < 1.45


@pytest.mark.parametrize(("n", "trials", "bias"), [(300, 30, 0.08), (20_000, 12, 0.02)])
def test_a_pooled_slope_is_unbiased_and_as_sure_as_it_says(n, trials, bias):
    results = []
    for trial in range(trials):
        rng = np.random.default_rng(trial)
        x = 0.6 * rng.standard_normal((n, 1)) + 0.8 * rng.standard_normal((n, 2))
        table = np.c_[x, x @ [2, -1] + 2 * rng.standard_normal(n)]
        table[rng.random(n) < np.where(table[:, 2] > 0, 0.6, 0.2), 0] = np.nan
        draws = robustmc.impute(table, draws=10, random_state=trial)
        results.append(pooled_slope(draws, lambda t: t[:, 2], lambda t: t[:, :2]))
    assert_proper(results, 2, bias)


@pytest.mark.parametrize("lost", ["y", "treated"])
@pytest.mark.parametrize("order", [{}, {"time": True}, {"group": "site"}], ids=str)
def test_the_effect_of_a_level_is_pooled_with_any_order(lost, order):
    results, unharmed = [], []
    for trial in range(12):
        rng, n = np.random.default_rng(trial), 400
        x, treated = rng.standard_normal(n), rng.random(n) < 0.4
        table = pd.DataFrame({"x": x, "treated": np.where(treated, "yes", "no")})
        table["y"], table["site"] = x + 1.5 * treated + rng.standard_normal(n), np.arange(n) // 8
        analysis = (lambda t: t.y), (lambda t: np.c_[t.treated == "yes", t.x])
        table[lost] = table[lost].mask(rng.random(n) < np.where(x > 0, 0.55, 0.25))
        draws = robustmc.impute(table, draws=8, categorical="auto", **order)
        results.append(pooled_slope(draws, *analysis))
        unharmed.append(pooled_slope([table.dropna()] * 2, *analysis))
    # The gaps depend on a predictor alone, so the complete rows give a sound answer too.
    ours, theirs = (
        np.mean([(p.estimate, p.standard_error) for p in r], 0) for r in (results, unharmed)
    )
    assert ours[0] == pytest.approx(theirs[0], abs=0.08)
    assert 0.8 < ours[1] / theirs[1] < 1.2


def test_the_share_of_a_rare_value_is_kept(rng):
    X = related(rng, 3000, 3)
    X[:, 0] = X[:, 0] > 1.9
    gaps = rng.random(3000) < 0.5
    draws = np.array(
        robustmc.impute(np.where(gaps[:, None] & [True, False, False], np.nan, X), draws=20)
    )
    assert set(draws[:, :, 0].flat) == {0, 1}
    assert draws[:, gaps, 0].mean() == pytest.approx(X[~gaps, 0].mean(), abs=0.015)


def test_a_feature_of_a_few_values_gets_those(rng):
    X = related(rng, 400, 4)
    X[:, 0] = np.array([0, 0.1, 0.25, 0.4])[np.digitize(X[:, 0], [-1, 0, 1])]
    assert set(np.array(robustmc.impute(hide(X, 0.2, rng), draws=3))[:, :, 0].flat) == set(X[:, 0])


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("order", [{}, {"time": True}], ids=str)
def test_a_total_agrees_with_its_parts(counts, order, rng):
    X = np.exp(related(rng, 600, 6, noise=0.6) / 2) * [1, 5, 30, 2, 1, 1]
    X = rng.poisson(3 * X).astype(float) if counts else X
    X[:, 3] = X[:, :3].sum(axis=1)
    draws = np.array(robustmc.impute(hide(X, 0.25, rng), draws=3, **order))
    np.testing.assert_allclose(draws[:, :, :3].sum(axis=2), draws[:, :, 3], atol=1e-3)
    assert draws.min() >= 0
    assert not counts or (draws == draws.round()).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_total_has_its_rare_part_too(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[
        np.exp(related(rng, 1500, 2) / 2),
        (rng.random(1500) < 0.004) * rng.uniform(0.01, 0.02, 1500),
    ]
    X = np.c_[X, X.sum(axis=1)]
    new = np.array([[1, 1, 0.015, np.nan]])
    drawn = (
        RobustImputer(sample_posterior=True)
        .fit(np.c_[X, rng.random(1500)])
        .transform(np.c_[new, 0.5])
    )
    assert drawn[0, 3] == pytest.approx(2.015, abs=1e-6)


def test_each_call_draws_afresh_and_can_be_repeated(rng):
    X = related(rng, 500, 4)
    row = np.where(np.arange(4) == 2, np.nan, X[:1])
    imputer = RobustImputer(sample_posterior=True).fit(X)
    twin = pickle.loads(pickle.dumps(imputer))
    drawn = [imputer.transform(row)[0, 2] for _ in range(100)]
    assert np.std(drawn) == pytest.approx(0.9, abs=0.25)
    assert twin.transform(row)[0, 2] == imputer.fit(X).transform(row)[0, 2] == drawn[0]


def test_samples_that_a_fit_draws_one_at_a_time_do_not_share_their_noise(rng):
    X = related(rng, 600, 4)
    fit, rows = robustmc.recover(X[:500].T, center=True), X[500:] * [1, 1, np.nan, 1]
    singles = [fit.filter(row[:, None]) for row in rows]
    noise = [one.draw(1)[0, 2, 0] - one.completed()[2, 0] for one in singles]
    assert abs(np.mean(noise)) < 0.3
    assert np.std(noise) > 0.6


def test_a_barely_seen_sample_of_a_wide_table_is_drawn_whole(rng):
    X = rng.standard_normal((1200, 4)) @ rng.standard_normal((4, 150))
    M = hide(X + 0.1 * rng.standard_normal(X.shape), 0.1, rng)
    M[:40, 1:], M[:40, 0] = np.nan, X[:40, 0]
    fit = robustmc.recover(M.T, center=True)
    draws = fit.draw(10)[:, :, :40].transpose(1, 0, 2).reshape(150, -1)
    assert draws.std() == pytest.approx(X.std(), rel=0.2)
    assert np.abs(np.corrcoef(draws) - np.corrcoef(X.T)).mean() < 0.1
    low, high = (end.T[:40, 1:] for end in fit.interval())
    assert np.mean((low < X[:40, 1:]) & (X[:40, 1:] < high)) > 0.8


def test_empty_rows_are_drawn_like_rows(rng):
    table = pd.DataFrame(related(rng, 1000, 3, noise=0.3)).assign(
        kind=lambda t: np.where(t[0] > 0, "a", "b")
    )
    drawn = robustmc.impute(
        table.mask(np.c_[[np.arange(1000) < 400] * 4].T), draws=1, categorical="auto"
    )[0][:400]
    np.testing.assert_allclose(drawn[[0, 1, 2]].cov(), table[[0, 1, 2]].cov(), rtol=0.3)
    assert ((drawn[0] > 0) == (drawn.kind == "a")).mean() > 0.85


def test_draws_keep_a_frame_as_it_is(rng):
    table = pd.DataFrame(hide(related(rng, 80, 3), 0.1, rng), rng.permutation(80), list("abc"))
    table = table.astype({"a": "float32"}).assign(
        n=pd.array([None, *rng.integers(9, size=79)]), id=[*map(str, range(80))]
    )
    first, second = robustmc.impute(table, draws=2)
    assert first.dtypes.equals(table.dtypes)
    assert first.notna().all(axis=None)
    pd.testing.assert_frame_equal(first.mask(table.isna()), table)
    assert not first.equals(second)
    pd.testing.assert_frame_equal(robustmc.impute(table, draws=2)[1], second)
    with pytest.raises(ValueError, match="draws must be at least 1"):
        robustmc.impute(table, draws=0)


@needs_mice
@pytest.mark.parametrize("dof", [None, 3, 40])
def test_pooling_agrees_with_mice(dof, rng):
    q, u = rng.normal(2, 0.4, 7).round(5).tolist(), rng.uniform(0.1, 0.2, 7).round(5).tolist()
    call = f"mice::pool.scalar(c{tuple(q)}, c{tuple(u)}, n = {dof + 1 if dof else 'Inf'}, k = 1)"
    found = run_r(f"p <- {call}; cat(format(c(p$qbar, sqrt(p$t), p$df, p$fmi), digits = 15))")
    pooled = robustmc.pool(q, u, dof=dof)
    ours = pooled.estimate, pooled.standard_error, pooled.dof, pooled.missing_information
    assert ours == pytest.approx(list(map(float, found.split())), rel=1e-4)


@pytest.mark.parametrize("variance", [0, 0.01, 1, 30, 60, 1e4])
@pytest.mark.parametrize(("level", "dof"), [(0.95, None), (0.2, 1), (0.9999, 25)])
def test_a_pooled_interval_is_students(variance, level, dof):
    pooled = robustmc.pool([1, 2, 3], [variance] * 3, level, dof)
    half = scipy.stats.t.ppf((1 + level) / 2, pooled.dof) * np.sqrt(variance + 4 / 3)
    if pooled.dof > 0.1:  # below that SciPy's search gives up
        assert (pooled.low, pooled.high) == pytest.approx((2 - half, 2 + half), rel=1e-7)
    else:
        assert pooled.high > 100


def test_pooling_many_parameters_by_their_labels():
    estimates = [pd.Series({"a": 1.0, "b": 5.0}), pd.Series({"b": 5.0, "a": 3.0})]
    pooled = robustmc.pool(estimates, [pd.Series({"b": 4.0, "a": 1.0})] * 2)
    assert pooled.estimate.to_dict() == {"a": 2, "b": 5}
    assert pooled.standard_error.to_dict() == {"a": 2, "b": 2}
    assert (pooled.dof["b"], pooled.missing_information["b"]) == (np.inf, 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1], [1]), "at least 2 draws"),
        (([1, 2], [1, 1, 1]), "shape"),
        (([1, 2], [1, -1]), "negative"),
        (([1, np.nan], [1, 1]), "draw 1 is not"),
        (([1, 2], [1, 1], 95), "level"),
        (([1, 2], [1, 1], 0.9, 0), "dof"),
    ],
)
def test_what_cannot_be_pooled(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        robustmc.pool(*arguments)


@pytest.fixture
def long_table(tmp_path, rng):
    table = pd.DataFrame(related(rng, 120, 3).round(2), columns=list("xyz"))
    table = table.assign(kind=np.where(table.x > 0, "a", "b")).mask(rng.random((120, 4)) < 0.15)
    table.fillna({"z": -999}).to_csv(tmp_path / "in.csv", index=False)
    command = [
        "complete",
        str(tmp_path / "in.csv"),
        "--draws=3",
        "--missing=-999",
        "--categorical=auto",
    ]
    for name, seed in (("out", 1), ("same", 1), ("other", 2)):
        assert main([*command, f"--seed={seed}", "-o", str(tmp_path / f"{name}.csv")]) == 0
    return table, tmp_path / "out.csv"


def test_draws_on_the_command_line(long_table):
    table, path = long_table
    assert (
        path.read_text()
        == path.with_stem("same").read_text()
        != path.with_stem("other").read_text()
    )
    given, *draws = (rows.reset_index(drop=True) for _, rows in pd.read_csv(path).groupby(".imp"))
    pd.testing.assert_frame_equal(given[table.columns], table)
    assert len(draws) == 3
    for draw in draws:
        assert draw.notna().all(axis=None)
        assert list(draw[".id"]) == list(range(1, 121))
        pd.testing.assert_frame_equal(draw[table.columns].mask(table.isna()), table)


@needs_mice
def test_mice_reads_the_long_table(long_table):
    path = long_table[1]
    made = f"mice::as.mids(read.csv('{path.as_posix()}', stringsAsFactors = TRUE))"
    found = run_r(f"cat(mice::pool(with({made}, lm(y ~ z)))$pooled$estimate[2])")
    slopes = [
        np.polyfit(rows.z, rows.y, 1)[0] for k, rows in pd.read_csv(path).groupby(".imp") if k
    ]
    assert float(found) == pytest.approx(np.mean(slopes), rel=1e-5)
