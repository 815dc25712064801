import datetime
import pickle
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

import robustmc
from robustmc import ratings
from robustmc.cli import main
from robustmc.datasets import make_ratings

USERS, ITEMS = 700, 400
ALL = pd.DataFrame(make_ratings(USERS, ITEMS, 40_000))
HELD = np.random.default_rng(0).random(len(ALL)) < 0.1
TRAIN, TEST = ALL[~HELD], ALL[HELD]
SMALL = pd.DataFrame(make_ratings(60, 40, 900))


def rmse(estimate, truth=TEST["rating"]):
    return np.sqrt(np.mean((estimate - truth) ** 2))


def group(first, size, targets, mark, rng):
    """Raters who hide their marks for the targets among 30 random ones."""
    others = np.setdiff1d(np.arange(ITEMS), targets)
    return pd.DataFrame(
        [
            (user, item, mark if item in targets else np.clip(round(rng.normal(3.5, 1)), 1, 5))
            for user in range(first, first + size)
            for item in [*targets, *rng.choice(others, 30, replace=False)]
        ],
        columns=TRAIN.columns,
    )


@pytest.fixture(scope="module")
def model():
    return ratings.fit(TRAIN)


@pytest.fixture(scope="module")
def attack():
    means = TRAIN.groupby("item")["rating"].agg(["mean", "size"]).query("20 < size < 60")["mean"]
    poor, good = sorted(means.nsmallest(3).index), sorted(means.nlargest(2).index)
    rng = np.random.default_rng(1)
    groups = group(USERS, 35, poor, 5, rng), group(USERS + 35, 25, good, 1, rng)
    return pd.concat([TRAIN, *groups]), poor, good


def test_predictions_beat_offsets_and_the_validation_is_true(model):
    offsets = np.zeros(USERS), np.zeros(ITEMS)
    rest, names = TRAIN["rating"].to_numpy() - TRAIN["rating"].mean(), ("user", "item")
    for side in (0, 1) * 10:
        own, other = TRAIN[names[side]], offsets[1 - side][TRAIN[names[1 - side]]]
        size = len(offsets[side])
        offsets[side][:] = np.bincount(own, rest - other, size) / (np.bincount(own, None, size) + 5)
    plain = rmse(TRAIN["rating"].mean() + offsets[0][TEST["user"]] + offsets[1][TEST["item"]])
    found = model.predict(TEST["user"], TEST["item"])
    assert rmse(found) < 0.87 * plain
    assert 1 <= found.min() < found.max() <= 5
    assert model.validation.error == pytest.approx(rmse(found), rel=0.06)
    assert model.validation.offsets_error == pytest.approx(plain, rel=0.06)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_intervals_cover(model, level):
    low, high = model.interval(TEST["user"], TEST["item"], level)
    assert np.mean(TEST["rating"].between(low, high)) == pytest.approx(
        level, abs=0.3 * (1 - level) + 0.004
    )


def test_a_plain_recover_is_as_good(model):
    M = scipy.sparse.coo_array((TRAIN["rating"], (TRAIN["item"], TRAIN["user"])))
    warm = TEST[TEST["user"].isin(model.users)]
    found = robustmc.recover(M).estimate(warm["item"], warm["user"])
    assert rmse(found, warm["rating"]) < 1.01 * rmse(
        model.predict(warm["user"], warm["item"]), warm["rating"]
    )


def test_the_unknown_get_what_is_known_of_the_other(model):
    for side, asked in (("item", lambda x: ("new", x)), ("user", lambda x: (x, "new"))):
        means = TRAIN.groupby(side)["rating"].agg(["mean", "size"]).query("size > 80")["mean"]
        assert rmse(model.predict(*asked(means.index)), means) < 0.2
    assert model.predict("new", "new") == pytest.approx(TRAIN["rating"].mean(), abs=0.2)
    busiest = [TRAIN[name].mode()[0] for name in ("user", "item")]
    assert np.ptp(model.interval("new", "new", 0.5)) > 1.3 * np.ptp(model.interval(*busiest, 0.5))


def test_recommendations_are_the_best_of_what_was_not_rated(model):
    best = model.recommend([3, "new", 5], k=7)
    assert best["user"].tolist() == [3] * 7 + ["new"] * 7 + [5] * 7
    assert best["rank"].tolist() == [*range(1, 8)] * 3
    for user, own in best.groupby("user", sort=False):
        unrated = np.setdiff1d(model.items, TRAIN["item"][TRAIN["user"] == user])
        assert own["item"].isin(unrated).all()
        assert own["item"].is_unique
        np.testing.assert_allclose(own["rating"], np.sort(model.predict(user, unrated))[:-8:-1])
    assert len(model.recommend(3, k=10**9)) == ITEMS - np.sum(TRAIN["user"] == 3)
    pd.testing.assert_frame_equal(model.recommend(n_threads=1), model.recommend(n_threads=3))


def test_two_groups_are_named_with_their_targets_and_move_nothing(model, attack):
    table, poor, good = attack
    attacked = ratings.fit(table)
    suspects = attacked.suspects().sort_values("user")
    assert model.suspects().empty
    assert suspects["user"].tolist() == [*range(USERS, USERS + 60)]
    assert suspects["pushed"].tolist() == [poor] * 35 + [[]] * 25
    assert suspects["buried"].tolist() == [[]] * 35 + [good] * 25
    assert suspects["group"].value_counts().tolist() == [35, 25]
    assert suspects["chance"].min() > 0.99
    for item in (*poor, *good):
        moved = attacked.predict(model.users, item) - model.predict(model.users, item)
        assert abs(moved.mean()) < 0.1


def test_recover_and_filter_flag_them_too(attack):
    table, poor, _ = attack
    table = pd.concat([table, group(USERS + 60, 5, poor, 5, np.random.default_rng(2))])
    M = scipy.sparse.csc_array((table["rating"], (table["item"], table["user"])))
    fit = robustmc.recover(M[:, :-5])
    assert np.flatnonzero(fit.outliers).tolist() == [*range(USERS, USERS + 60)]
    assert fit.anomaly[USERS:].min() > np.nanmax(fit.anomaly[:USERS])
    assert fit.filter(M[:, -5:]).outliers.all()


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_any_frame_gives_the_same_and_gets_its_own_kind_back(kind, tmp_path):
    named = {"who": [f"u{j:02}" for j in SMALL["user"]], "what": SMALL["item"].tolist()}
    table = kind(named | {"stars": SMALL["rating"].tolist()})
    ratings.fit(table, "who", "what", "stars").save(tmp_path / "model.npz")
    model = ratings.load(tmp_path / "model.npz")
    expected = ratings.fit(SMALL[::-1]).predict(SMALL["user"], SMALL["item"])
    np.testing.assert_allclose(model.predict(table["who"], table["what"]), expected, atol=1e-6)
    assert type(model.recommend(k=2)) is type(model.suspects()) is type(table)


@pytest.mark.parametrize(
    "label",
    [
        lambda j: (j % 3, f"k{j}"),
        lambda j: uuid.UUID(int=j),
        lambda j: datetime.date(2020, 1, 1) + datetime.timedelta(j),
        lambda j: j if j % 2 else f"{j}\0",
        lambda j: 2**70 + j,
        lambda j: j / 4,
        lambda j: datetime.datetime(2020, 1, 1, 0, 0, 0, j),
    ],
)
def test_labels_of_any_type_are_kept(label, tmp_path):
    users = list(map(label, SMALL["user"]))
    model = ratings.fit({"user": users, "item": SMALL["item"], "rating": SMALL["rating"]})
    model.save(tmp_path / "model.npz")
    for kept in (ratings.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert {*kept.users} == {*users}
        np.testing.assert_array_equal(kept.predict(users, 1), model.predict(users, 1))
        assert kept.predict(users[0], 1).tolist() == model.predict(users[:1], 1).tolist()


def test_a_model_of_the_first_format_opens():
    model = ratings.load(Path(__file__).parent / "fixtures" / "ratings_v1.npz")
    kept = np.load(Path(__file__).parent / "fixtures" / "ratings_v1_answers.npy")
    np.testing.assert_allclose(
        [model.predict("u1", model.items), *model.interval("u1", model.items)], kept
    )


@pytest.mark.parametrize("at_once", [7, 10**6])
def test_the_later_of_two_ratings_counts_and_an_empty_one_does_not(at_once, monkeypatch):
    pairs = SMALL["user"], SMALL["item"]
    expected = ratings.fit(SMALL).predict(*pairs)
    monkeypatch.setattr(ratings._fitting, "_SORTED_AT_ONCE", at_once)
    earlier, empty = SMALL[:200].assign(rating=1), SMALL[:50].assign(rating=np.nan)
    with pytest.warns(robustmc.RobustMCWarning, match="200 rating"):
        twice = ratings.fit(pd.concat([earlier, SMALL, empty]))
    np.testing.assert_allclose(twice.predict(*pairs), expected, atol=1e-6)


def test_doubts_are_voiced(model):
    with pytest.warns(robustmc.RobustMCWarning, match="'7', which is taken as unknown"):
        model.predict(["7"], [1])
    with pytest.warns(robustmc.RobustMCWarning, match="none of these 50 items"):
        model.predict(1, range(1000, 1050))


@pytest.mark.parametrize("strays", [[55], [998, 999], [-99, 1e9]])
def test_stray_marks_are_warned_of_and_set_no_scale(model, strays):
    marks = TRAIN["rating"].to_numpy(float, copy=True)
    marks[1000 * np.arange(1, len(strays) + 1)] = strays
    with pytest.warns(robustmc.RobustMCWarning, match=f"others, 1 to 5, as do {len(strays)} in"):
        spoilt = ratings.fit(TRAIN.assign(rating=marks))
    found = spoilt.predict(TEST["user"], TEST["item"])
    assert rmse(found) < 1.02 * rmse(model.predict(TEST["user"], TEST["item"]))
    assert spoilt.validation.offsets_error == pytest.approx(
        model.validation.offsets_error, rel=0.05
    )


def test_masked_ratings_are_empty():
    hidden = SMALL.index % 5 == 0
    masked = {name: SMALL[name] for name in SMALL} | {
        "rating": np.ma.array(SMALL["rating"], mask=hidden)
    }
    pairs = SMALL["user"], SMALL["item"]
    expected = ratings.fit(SMALL[~hidden]).predict(*pairs)
    np.testing.assert_allclose(ratings.fit(masked).predict(*pairs), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("table", "error", "cause"),
    [
        (SMALL.to_numpy(), TypeError, "call robustmc.recover"),
        (SMALL.rename(columns={"item": "film"}), ValueError, "item='item' names no column"),
        (SMALL.assign(rating=1), ValueError, "every rating is 1"),
        (SMALL.assign(rating="good"), TypeError, "must hold real numbers"),
        (SMALL.assign(user=np.array(SMALL["user"], "M8[ns]")), ValueError, "finer than a micro"),
        ({"user": [1, pd.NA], "item": [1, 2], "rating": [1, 2]}, ValueError, "position 1"),
        (SMALL.assign(rating=np.nan), ValueError, "no rating"),
        (SMALL.assign(rating=np.inf), ValueError, "position 0 is infinite"),
        (SMALL.assign(user=SMALL["user"].where(SMALL.index != 3)), ValueError, "position 3"),
        ({"user": [1, 2], "item": [1], "rating": [1, 2]}, ValueError, "differ in length"),
    ],
)
def test_bad_tables_are_refused(table, error, cause):
    with pytest.raises(error, match=cause):
        ratings.fit(table)


def test_bad_questions_and_files_are_refused(model, tmp_path):
    for ask, cause in (
        (lambda: model.predict([1, 2], [1, 2, 3]), "in pairs"),
        (lambda: model.interval(1, 1, 90), "between 0 and 1"),
        (lambda: model.recommend(k=0), "at least 1"),
    ):
        with pytest.raises(ValueError, match=cause):
            ask()
    model.save(path := tmp_path / "model.npz")
    with pytest.raises(ValueError, match=r"robustmc\.ratings\.load reads it"):
        robustmc.load(path)
    np.savez(path, **dict(np.load(path)) | {"users": np.arange(3)})
    with pytest.raises(ValueError, match="do not agree"):
        ratings.load(path)


@pytest.mark.filterwarnings("ignore::robustmc.CoverageWarning")
@pytest.mark.parametrize("size", [2, 3, 8, 30])
def test_a_handful_of_ratings_stays_on_the_scale(size, rng):
    for users, items in ([0] * size, range(size)), (range(size), [0] * size), (range(size),) * 2:
        marks = np.r_[1, 5, rng.integers(1, 6, size - 2)]
        model = ratings.fit({"user": users, "item": items, "rating": marks})
        low, high = model.interval([0, "new"], ["new", 0])
        assert (low >= 1).all()
        assert (low + 1 < high).all()
        assert (high <= 5).all()


def run(path, *flags):
    return main(["ratings", str(path), *map(str, flags)])


@pytest.mark.parametrize(
    ("name", "separator", "header"),
    [
        ("u.data", "\t", ""),
        ("ratings.dat", "::", ""),
        ("ratings.csv", ",", "userId,movieId,rating,timestamp\n"),
    ],
)
def test_the_layouts_of_movielens(name, separator, header, tmp_path, capsys):
    lines = [
        f"{j}:{i}:{x:g}:{881250949 + i}\n".replace(":", separator)
        for j, i, x in SMALL.itertuples(False)
    ]
    (tmp_path / name).write_text(header + "".join(lines))
    assert run(tmp_path / name, "--top", 2, "-o", tmp_path / "top.csv") == 0
    said = capsys.readouterr()
    assert f"{len(SMALL)} ratings from 1 to 5" in said.out
    assert not said.err
    top = pd.read_csv(tmp_path / "top.csv").set_axis([*SMALL, "rank"], axis=1)
    assert top.merge(SMALL, on=["user", "item"]).empty
    assert (top.groupby("user").size() <= 2).all()
    assert rmse(ratings.fit(SMALL).predict(top["user"], top["item"]), top["rating"]) < 0.001


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_the_command_fills_only_the_empty_ratings(suffix, tmp_path):
    table = SMALL.assign(user="u" + SMALL["user"].astype(str), note="kept")
    table = table.assign(rating=table["rating"].where(table.index % 10 > 0))
    kind = "excel" if suffix == ".xlsx" else suffix[1:]
    getattr(table, f"to_{kind}")(tmp_path / f"in{suffix}", index=False)
    assert run(tmp_path / f"in{suffix}", "-o", tmp_path / f"out{suffix}", "--intervals", 0.9) == 0
    filled = getattr(pd, f"read_{kind}")(tmp_path / f"out{suffix}")
    model, gaps = ratings.fit(table), table[table["rating"].isna()]
    expected = table["rating"].astype(float)
    expected[gaps.index] = model.predict(gaps["user"], gaps["item"])
    assert rmse(filled["rating"], expected) < 0.001
    assert (filled["note"] == "kept").all()
    assert (filled["rating"] == table["rating"]).sum() == table["rating"].count()
    assert ((filled["rating_low"] < filled["rating_high"]) == table["rating"].isna()).all()


def test_the_command_lists_suspects_as_text(attack, tmp_path, capsys):
    table, poor, _ = attack
    table.assign(user="=u" + table["user"].astype(str)).to_csv(tmp_path / "in.csv", index=False)
    files = "--suspects", tmp_path / "list.csv", "--save-fit", tmp_path / "model.npz"
    assert run(tmp_path / "in.csv", *files) == 0
    assert "60 rater(s) flagged" in capsys.readouterr().out
    listed = pd.read_csv(tmp_path / "list.csv").set_index("user")
    assert {*listed["pushed"][f"'=u{USERS}"].split("; ")} == {*map(str, poor)}
    assert len(ratings.load(tmp_path / "model.npz").suspects()["user"]) == 60


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("user,item,rating\na,x,3\nb,y,four\nc,x,1\n", [], "'four' is not a rating"),
        ("a,b,c\n1,2,3\n2,1,4\n", [], "--user: a, b, c"),
        ("user,item,rating\nann,x,3\n,y,4\n", [], "row 3 has no label in column user"),
        ("user,item,rating\nann,x,3\nbo,y,4\n", ["--top", 2], "need -o"),
        ("user,item,rating\nann,x,3\nbo,y,4\n", ["--top", 2, "-o", "in.csv"], "would overwrite"),
    ],
)
def test_the_command_refuses(text, flags, cause, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text(text)
    assert run("in.csv", *flags) == 1
    assert cause in capsys.readouterr().err
    assert Path("in.csv").read_text() == text
