"""Categories in files."""

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest

import robustmc
from robustmc.cli import main
from test_categories import GAPPY, TRUTH, without


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    GAPPY.to_csv("in.csv", index=False)


def complete(*flags, source="in.csv", target="out.csv"):
    assert main(["complete", source, "-o", target, *flags]) == 0
    return pd.read_csv(target) if target.endswith("csv") else None


def test_by_default_they_inform_and_the_summary_says_how_to_fill_them(capsys):
    out = complete()
    assert abs(out["mass"] - TRUTH["mass"]).max() < 5
    assert out["kind"].isna().sum() == 40
    assert (
        "kind, tame; they have 40 gaps, which --categorical auto fills" in capsys.readouterr().out
    )
    assert abs(complete("--categorical", "none")["mass"] - TRUTH["mass"]).max() > 20


def test_auto_fills_them_and_the_report_has_them(capsys):
    out = complete("--categorical", "auto", "--intervals", "0.9", "--report", "page.html")
    assert [*out["kind"]] == [*TRUTH["kind"]]
    assert [name for name in out if name.endswith("_low")] == ["mass_low", "age_low"]
    assert "filled 40 of 40 gaps in the categories kind, tame" in capsys.readouterr().out
    with open("page.html") as page:
        assert "<td>kind</td><td>40</td><td>40</td>" in page.read()


def test_codes_by_name_and_indicators_unasked():
    codes = TRUTH["kind"].map({"cat": "07", "ox": "1", "=hen": "30"})
    flags = pd.get_dummies(TRUTH["kind"], prefix="is", dtype="Int8")
    truth = pd.concat([TRUTH[["mass"]].assign(code=codes), flags], axis=1)
    gaps = dict.fromkeys(flags, range(30, 60))
    without(truth, code=range(30), **gaps).to_csv("in.csv", index=False)
    complete("--categorical", "code")
    out = pd.read_csv("out.csv", dtype=str)
    assert (
        out[["code", *flags]].to_numpy().tolist()
        == truth.iloc[:, 1:].astype(str).to_numpy().tolist()
    )


def test_a_file_of_words_alone(capsys):
    words = TRUTH[["kind"]].assign(
        says=TRUTH["kind"].map({"cat": "a, b", "ox": "moo", "=hen": "c"})
    )
    without(words, says=range(30)).to_csv("in.csv", index=False)
    assert complete("--categorical", "auto", "--report", "page.html")[[*words]].equals(words)
    assert main(["complete", "in.csv", "-o", "out.csv"]) == 1
    assert "--categorical auto" in capsys.readouterr().err


def test_a_saved_fit_keeps_its_levels():
    complete("--categorical", "auto", "--save-fit", "fit.npz")
    new = pd.DataFrame({"tame": True, "kind": [None, "yak", "cat"], "mass": [99, 50, None]})
    new.assign(age=5.5).to_csv("new.csv", index=False)
    out = complete("--apply", "fit.npz", source="new.csv")
    assert [*out["kind"]] == ["ox", "yak", "cat"]
    assert out["mass"][2] == pytest.approx(10, abs=3)


def test_unasked_a_saved_fit_has_the_numbers_alone():
    complete("--save-fit", "fit.npz")
    assert robustmc.load("fit.npz").feature_names == ("mass", "age")


def test_a_bad_level_is_replaced_and_listed():
    table = TRUTH.copy()
    table.loc[0, ["kind", "mass"]] = "cat", 100
    table.to_csv("in.csv", index=False)
    assert complete("--categorical", "auto", "--cells", "changes.csv")["kind"][0] == "ox"
    assert [2, "kind", "cat", "ox"] in pd.read_csv("changes.csv").to_numpy().tolist()


def test_parquet_keeps_its_dictionary():
    GAPPY.astype({"kind": pd.CategoricalDtype(["ox", "=hen", "cat"], True)}).to_parquet("in.pq")
    complete("--categorical", "auto", source="in.pq", target="out.pq")
    before, after = map(pyarrow.parquet.read_table, ("in.pq", "out.pq"))
    assert after.schema.types[:4] == before.schema.types
    assert after["kind"].to_pylist() == [*TRUTH["kind"]]
    assert [*pd.read_parquet("out.pq")["kind"].cat.categories] == ["ox", "=hen", "cat"]


@pytest.mark.parametrize("target", ["out.xlsx", "out.pq"])
def test_workbook_cells_keep_their_types(target):
    book, heavy = openpyxl.Workbook(), (TRUTH["mass"] > 50).tolist()
    book.active.append(["kind", "mass", "heavy"])
    for i, (kind, mass) in enumerate(zip(TRUTH["kind"], TRUTH["mass"], strict=True)):
        book.active.append([None if i < 30 else kind, mass, None if 30 <= i < 60 else heavy[i]])
        if i >= 30:
            book.active.cell(i + 2, 1).data_type = "s"
    book.save("in.xlsx")
    complete("--categorical", "auto", source="in.xlsx", target=target)
    out = pd.read_excel(target) if target.endswith("xlsx") else pd.read_parquet(target)
    assert ([*out["kind"]], [*out["heavy"]]) == ([*TRUTH["kind"]], heavy)
    assert out["heavy"].dtype == np.bool_


@pytest.mark.parametrize("word", ["none", "NA", "-"])
def test_a_word_for_a_gap_is_a_level_unless_the_file_spells_gaps_so(word, capsys):
    renamed = GAPPY.replace("ox", word)
    renamed.to_csv("in.csv", index=False)
    complete("--categorical", "auto")
    out = pd.read_csv("out.csv", keep_default_na=False)
    assert [*out["kind"]] == [*TRUTH["kind"].replace("ox", word)]
    assert f"--missing={word} makes it a gap" in capsys.readouterr().err
    GAPPY.to_csv("in.csv", index=False, na_rep=word)
    assert [*complete("--categorical", "auto")["kind"]] == [*TRUTH["kind"]]


def test_a_code_is_one_level_however_it_is_written():
    codes = TRUTH["kind"].map({"cat": 1, "ox": 2, "=hen": 3})
    TRUTH.assign(kind=codes).to_csv("whole.csv", index=False)
    without(TRUTH.assign(kind=codes), kind=range(40), mass=range(40, 80)).to_csv(
        "in.csv", index=False
    )
    complete("--categorical", "kind", "--save-fit", "fit.npz", source="whole.csv")
    out = complete("--apply", "fit.npz")
    assert [*out["kind"]] == [*codes]
    assert abs(out["mass"] - TRUTH["mass"]).max() < 5


def test_named_indicators_stay_one_category():
    flags = pd.get_dummies(TRUTH["kind"], dtype=float).add_prefix("is_")
    flags.iloc[:100] = np.nan
    flags.join(TRUTH["age"]).to_csv("in.csv", index=False)
    out = complete(*(f"--categorical={name}" for name in flags))
    assert (out[flags.columns].sum(axis=1) == 1).all()
