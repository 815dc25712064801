"""Text, booleans and codes, against the truth that they were planted from."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import robustmc
from robustmc.estimators import RobustDetector, RobustImputer

NAMES, MASSES = np.array(["cat", "ox", "=hen"]), np.array([10.0, 100, 40])


def animals(n=400, seed=0):
    rng = np.random.default_rng(seed)
    kind = rng.integers(3, size=n)
    return pd.DataFrame(
        {
            "kind": NAMES[kind],
            "mass": MASSES[kind] + rng.normal(size=n),
            "tame": rng.random(n) < 0.5,
            "age": rng.normal(5, 1, n),
        }
    )


def without(table, **rows):
    return table.assign(**{c: table[c].mask(table.index.isin(r)) for c, r in rows.items()})


def as_codes(table):
    kind = table["kind"].map({"cat": 7, "ox": -1, "=hen": 30})
    return np.array([kind, table["mass"], table["age"]], float)


TRUTH = animals()
GAPPY = without(TRUTH, kind=range(40), mass=range(40, 80))


def test_by_default_text_informs_and_stays_as_it_is():
    filled = robustmc.impute(GAPPY)
    assert abs(filled["mass"] - TRUTH["mass"]).max() < 5
    pd.testing.assert_frame_equal(filled.drop(columns="mass"), GAPPY.drop(columns="mass"))


@pytest.mark.filterwarnings("ignore:no column predicts")
def test_false_ignores_them():
    numbers = ["mass", "age"]
    ignored = robustmc.impute(GAPPY, categorical=False)
    pd.testing.assert_frame_equal(ignored[numbers], robustmc.impute(GAPPY[numbers]))


def test_a_row_with_nothing_but_its_category():
    filled = robustmc.impute(without(TRUTH, mass=range(30), age=range(30)))
    assert abs(filled["mass"] - TRUTH["mass"]).max() < 5


def test_the_effect_of_a_trial_is_kept(rng):
    arm = rng.random(600) < 0.5
    table = pd.DataFrame({"arm": arm, "age": rng.normal(size=600)})
    outcome = 3 * arm + table["age"] + rng.normal(size=600)
    filled = robustmc.impute(table.assign(y=outcome.mask(rng.random(600) < 0.45)))["y"]
    rest = filled - table["age"]
    assert rest[arm].mean() - rest[~arm].mean() == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(
    "dtype",
    [object, "str", "string", "category", "string[pyarrow]", pd.CategoricalDtype(NAMES, True)],
)
def test_pandas_types_are_kept(dtype):
    truth = TRUTH.astype({"kind": dtype})
    filled = robustmc.impute(without(truth, kind=range(40)), categorical="auto")
    pd.testing.assert_frame_equal(filled, truth)


@pytest.mark.parametrize("dtype", ["boolean", object, "bool[pyarrow]"])
def test_booleans_are_filled(dtype):
    truth = TRUTH.assign(heavy=TRUTH["mass"] > 50).astype({"heavy": dtype})
    filled = robustmc.impute(without(truth, heavy=range(40)), categorical="auto")
    pd.testing.assert_frame_equal(filled, truth)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(NAMES)])
def test_polars_types_are_kept(dtype):
    frame = pl.DataFrame({"kind": [None] * 40 + [*TRUTH["kind"][40:]], "mass": [*TRUTH["mass"]]})
    frame = frame.cast({"kind": dtype})
    filled = robustmc.impute(frame, categorical="auto")
    assert (filled.schema, filled["kind"].to_list()) == (frame.schema, [*TRUTH["kind"]])
    assert frame["kind"].null_count() == 40
    new = frame.head(1).with_columns(mass=100.0)
    imputer = RobustImputer(categorical="auto").fit(frame)
    assert imputer.transform(new).equals(new.with_columns(kind=pl.lit("ox", dtype)))
    assert imputer.probabilities(new)["kind"]["ox"][0] > 0.95


def test_a_pyarrow_table_with_a_dictionary():
    table = pa.Table.from_pandas(GAPPY.astype({"kind": "category", "mass": "float32"}))
    filled = robustmc.impute(table, categorical="auto")
    assert filled.schema == table.schema
    assert filled["kind"].to_pylist() == [*TRUTH["kind"]]
    assert_allclose(filled["mass"], TRUTH["mass"], atol=5)


def test_arrays_of_codes_and_of_objects():
    rows = as_codes(TRUTH).T
    assert_array_equal(robustmc.impute(as_codes(GAPPY).T, categorical=[0])[:, 0], rows[:, 0])
    objects = robustmc.impute(GAPPY.to_numpy(object), categorical="auto")
    assert [*objects[:, 0]] == [*TRUTH["kind"]]


def test_identifiers_free_text_and_dates_are_left_alone():
    others = {
        "tag": [f"t{i}" for i in range(len(TRUTH))],
        "list": [[i % 2] for i in range(len(TRUTH))],
        "born": [pd.Timestamp(2000 + i % 3, 1, 1).date() for i in range(len(TRUTH))],
    }
    table = without(GAPPY.assign(**others), tag=[0], list=[1], born=[2])
    filled = robustmc.impute(table, categorical="auto")
    pd.testing.assert_frame_equal(filled[[*others]], table[[*others]])
    assert filled["kind"].notna().all()


def test_a_list_fills_only_what_it_names():
    table = without(GAPPY.astype({"tame": "boolean"}), tame=[5])
    filled = robustmc.impute(table, categorical=["tame"])
    assert (filled["tame"].isna().sum(), filled["kind"].isna().sum()) == (0, 40)


def test_the_order_of_levels_is_used(rng):
    """Many levels are too rare to learn one by one, and their effect is a step."""
    grade = rng.integers(80, size=300)
    names = np.array([f"g{k}" for k in rng.permutation(80)])
    y = 4.0 * (grade > 40) + 0.3 * rng.normal(size=300)
    errors = []
    for ordered in (True, False):
        column = pd.Categorical(names[grade], names, ordered)
        table = pd.DataFrame({"grade": column, "y": np.where(np.arange(300) < 130, np.nan, y)})
        errors.append(np.std(robustmc.impute(table, categorical=["grade"])["y"] - y))
    assert errors[0] < 0.6 * errors[1]


def test_hundreds_of_levels(rng):
    city = rng.integers(300, size=3000)
    table = pd.DataFrame({"city": [f"c{k}" for k in city], "region": [f"r{k % 7}" for k in city]})
    table["rent"] = rng.normal(size=300)[city] + 0.1 * rng.normal(size=3000)
    gappy = without(table, region=range(200), rent=range(200, 400))
    filled = robustmc.impute(gappy, categorical="auto")
    assert (filled["region"] == table["region"])[:200].mean() > 0.9
    assert (filled["rent"] - table["rent"])[200:400].std() < 0.35


def test_a_table_of_categories_alone(rng):
    a, b = rng.integers(3, size=(2, 600))
    table = pd.DataFrame({"a": NAMES[a], "b": NAMES[b], "sum": NAMES[(a + b) % 3]})
    gappy = without(table, a=range(50), sum=range(50, 100))
    pd.testing.assert_frame_equal(robustmc.impute(gappy, categorical="auto"), table)
    with pytest.raises(ValueError, match="categorical='auto' fills"):
        robustmc.impute(gappy)


@pytest.mark.parametrize("drop_first", [False, True])
@pytest.mark.parametrize("as_array", [False, True])
def test_indicators_that_are_missing_together(drop_first, as_array):
    truth = pd.get_dummies(TRUTH[["mass", "age", "kind"]], dtype=float, drop_first=drop_first)
    gappy = truth.copy()
    gappy.iloc[:40, 2:] = np.nan
    assert_array_equal(robustmc.impute(gappy.to_numpy() if as_array else gappy), truth)


@pytest.mark.parametrize("rows", [1, 2, 4, 7, 12])
@pytest.mark.filterwarnings("ignore::robustmc.RobustMCWarning")
def test_tiny_tables_get_levels_that_were_seen(rows):
    table = pd.concat([TRUTH[:rows], pd.DataFrame({"age": [5.0]})], ignore_index=True)
    filled = robustmc.impute(table, categorical=["kind"])
    assert filled["kind"][rows] in set(TRUTH["kind"][:rows])


def test_chances_are_those_of_the_planted_model(rng):
    x = rng.normal(size=3000)
    chance = 1 / (1 + np.exp(-2 * x))
    table = pd.DataFrame({"x": x, "y": np.where(rng.random(3000) < chance, "yes", "no")})
    gappy = without(table, y=range(800)).set_axis(range(5000, 8000))
    imputer = RobustImputer(categorical="auto").fit(gappy)
    said = imputer.probabilities(gappy)["y"]
    assert (said.index.equals(gappy.index), [*said]) == (True, ["no", "yes"])
    assert abs(said["yes"].to_numpy() - chance)[:800].mean() < 0.045
    assert_array_equal(said["yes"][800:], table["y"][800:] == "yes")
    assert_allclose(said.sum(axis=1), 1)
    validation = imputer.validation_
    assert validation.share_wrong == pytest.approx(np.minimum(chance, 1 - chance).mean(), abs=0.04)
    assert validation.commonest_share_wrong == pytest.approx(0.5, abs=0.05)
    assert validation.errors[1] == pytest.approx(validation.share_wrong)


def test_new_rows_a_new_level_and_a_pickle():
    table = GAPPY.assign(tag=[f"t{i}" for i in range(len(GAPPY))])
    imputer = clone(RobustImputer(categorical="auto", add_indicator=True, max_value={"age": 9}))
    imputer = pickle.loads(pickle.dumps(imputer.fit(table)))
    new = pd.DataFrame({"kind": [None, "yak", None], "mass": [99.0, np.nan, np.nan]})
    new = new.assign(tame=[True, False, None], age=[5.0, 5.0, np.nan], tag=["a", None, "b"])
    filled = imputer.transform(new)
    assert [*filled] == [*imputer.get_feature_names_out()]
    assert [*filled["kind"]] == ["ox", "yak", GAPPY["kind"].mode()[0]]
    assert 9 < filled["mass"][1] < 101
    assert [*filled["missingindicator_kind"]] == [1, 0, 1]
    assert imputer.probabilities(new)["kind"].loc[1].sum() == 0
    low, high = imputer.interval(new)
    assert (np.isnan(low[:, [0, 2, 4]]).all(), low[1, 1] < 15, high[1, 1] > 90) == (True,) * 3
    alone = new[:1].assign(kind=np.nan)
    assert imputer.transform(alone)["kind"][0] == "ox"


def test_draws_of_a_level_and_of_its_number_agree():
    M = as_codes(without(TRUTH, kind=range(60), mass=range(60)))
    draws = robustmc.recover(M, categorical=[0], center=True, scale=True).draw(10)[:, :, :60]
    for code, mass in zip((7, -1, 30), MASSES, strict=True):
        drawn = draws[:, 0] == code
        assert drawn.mean() == pytest.approx(1 / 3, abs=0.1)
        assert (abs(draws[:, 1] - mass) < 5)[drawn].mean() > 0.85
    assert (abs(draws[:, 1, :, None] - MASSES).min(axis=2) < 5).mean() > 0.97


def test_a_level_that_contradicts_its_row():
    table = TRUTH.copy()
    table.loc[0, ["kind", "mass"]] = "=hen", 100
    detector = RobustDetector(categorical="auto").fit(table)
    assert detector.score_samples(table).argmin() == 0
    assert np.argwhere(detector.bad_cells(table)[:, [0, 2]]).tolist() == [[0, 0]]
    fit = robustmc.recover(as_codes(table), categorical=[0], center=True, scale=True)
    assert "feature 0 is 30, where -1 was expected" in map(str, fit.explain(0))
    repaired = robustmc.impute(table, categorical="auto", cells=True)
    assert [*repaired["kind"]] == ["ox", *table["kind"][1:]]


def test_gaps_in_a_level_that_never_has_the_number_are_warned_of():
    with (
        pytest.warns(robustmc.CoverageWarning, match="mass lie outside"),
        pytest.warns(robustmc.CoverageWarning, match="mass have no value where kind is ox"),
    ):
        robustmc.impute(TRUTH.assign(mass=TRUTH["mass"].mask(TRUTH["kind"] == "ox")))


def test_saved_fits_threads_and_dask(tmp_path):
    M, options = as_codes(GAPPY), {"categorical": [0], "center": True, "scale": True}
    fit = robustmc.recover(M, n_threads=1, **options)
    filled = fit.completed()
    assert_array_equal(filled[0], as_codes(TRUTH)[0])
    assert_array_equal(fit.estimate([0, 0, 1], [3, 90, 50]), filled[[0, 0, 1], [3, 90, 50]])
    assert (fit.unknown_features.any(), np.isnan(fit.low_rank()[0]).all()) == (False, True)
    assert_array_equal(robustmc.recover(M, n_threads=3, **options).completed(), filled)
    fit.save(tmp_path / "fit")
    assert_array_equal(robustmc.load(tmp_path / "fit").filter(M).completed(), filled)
    chunked = robustmc.recover(dask.array.from_array(M, (3, 150)), **options)
    assert_allclose(chunked.completed().compute(), filled, atol=0.5)
    assert_allclose(chunked.probabilities()[0][1], fit.probabilities()[0][1], atol=0.05)


@pytest.mark.parametrize("name", ["nodes", "roots"])
def test_a_tree_that_points_outside_itself_is_refused(name, tmp_path):
    M = as_codes(GAPPY)
    robustmc.recover(M, categorical=[0], center=True, scale=True).save(tmp_path / "fit.npz")
    arrays = dict(np.load(tmp_path / "fit.npz"))
    arrays[f"model.predictor_regression.trees_{name}"] += 10**7
    np.savez(tmp_path / "fit.npz", **arrays)
    with pytest.raises(ValueError, match="points outside"):
        robustmc.load(tmp_path / "fit.npz").filter(M).completed()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda M: robustmc.recover(M, categorical=[1]), "feature 1 is a category.*integer codes"),
        (lambda M: robustmc.recover(M, categorical=[0], basis="dct"), "no meaning in a basis"),
        (lambda M: robustmc.recover(M + 0j, categorical=[0]), "no meaning for complex"),
        (lambda M: robustmc.recover(M, ordered=[0]), "not among the categorical"),
        (lambda M: robustmc.cluster(M, categorical=[0]), "no meaning for them"),
        (lambda M: robustmc.recover(M, categorical=[0]).filter(M, basis="dct"), "has categories"),
        (lambda M: robustmc.recover(M).probabilities(), "no categorical feature"),
        (lambda _: robustmc.impute(GAPPY, categorical=["knd"]), "'knd', which is no column"),
        (lambda _: robustmc.impute(GAPPY, categorical="kind"), "or a list of columns"),
        (lambda _: RobustImputer().fit(GAPPY), "categorical='auto'"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(as_codes(GAPPY))


@pytest.mark.parametrize("dtype", ["string", "category"])
def test_an_empty_column_of_new_rows_keeps_its_type(dtype):
    table = TRUTH.astype({"kind": dtype, "tame": "boolean"})
    imputer = RobustImputer(categorical="auto").fit(table)
    new = without(table[:3], kind=range(3), tame=range(3))
    filled = imputer.transform(new)
    assert filled.dtypes.equals(table.dtypes)
    assert [*filled["kind"]] == [*table["kind"][:3]]


def test_an_enum_stays_one_and_an_empty_column_of_text_takes_numbers():
    table = pl.from_pandas(TRUTH).with_columns(pl.col("kind").cast(pl.Enum(NAMES.tolist())))
    new = table[:3].with_columns(kind=pl.lit(None, table["kind"].dtype))
    assert RobustImputer(categorical="auto").fit(table).transform(new).equals(table[:3])
    new = TRUTH[:3].assign(mass=pd.Series([None] * 3, dtype="string"))
    filled = RobustImputer(categorical="auto").fit(TRUTH).transform(new)
    assert_allclose(filled["mass"], TRUTH["mass"][:3], atol=5)


def test_cells_are_not_repaired_without_numbers():
    with pytest.raises(ValueError, match="needs a feature that is a number"):
        robustmc.impute(GAPPY[["kind", "tame"]], categorical="auto", cells=True)


def test_an_arrow_table_with_repeated_names_is_an_array():
    table = pa.table([[1, 2, 3, None, 5.0], [2, 4, 6, 8, 10.0]], names=["a", "a"])
    assert robustmc.impute(table)[3, 0] == pytest.approx(4)
