"""Text tables as people have them. Each comes back right, or is refused with the flag to use."""

import contextlib
import csv
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planted import factor_table, hide
from robustmc.cli import main

_RNG = np.random.default_rng(3)
TRUTH = _RNG.integers(-40, 60, (60, 2)) @ _RNG.integers(10, 90, (2, 7)) / 4
FRAME = pd.DataFrame(np.where(np.eye(60, 7, -5), np.nan, TRUTH), columns=list("abcdefg"))
CSV = FRAME.to_csv(index=False)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def complete(text, *options):
    Path("in.csv").write_bytes(text.encode())
    status = main(["complete", "in.csv", "-o", "out.csv", *options])
    return Path("out.csv").read_bytes().decode() if status == 0 else None


def assert_filled(text, first=0, **reading):
    out = pd.read_csv(io.StringIO(text), **reading)
    np.testing.assert_allclose(out.iloc[:60, first : first + 7].astype(float), TRUTH, atol=1e-7)
    assert not out.iloc[:60, -2].astype(float).any()


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        (pd.DataFrame(FRAME.to_numpy()).to_csv(), {"index_col": 0}),
        (FRAME.to_csv(index_label=False), {}),
        (pd.DataFrame(FRAME.to_numpy()).to_csv(index_label=False), {}),
        (FRAME.to_csv(index_label=False, sep=" ", na_rep="NA", quoting=2), {"sep": " "}),
        (FRAME.to_string(index=False) + "  \n", {"sep": r"\s+"}),
        (CSV.replace("\n", ",\n").replace("g,\n", "g\n"), {}),
        (CSV.replace("g\n", "g\nm,-,-,,1,,-\n"), {"skiprows": [1]}),
        (CSV + "Source: a survey\n", {}),
    ],
    ids=["pandas", "short", "short numbers", "R", "aligned", "open ends", "units", "note"],
)
def test_layouts(text, reading):
    assert_filled(complete(text), **reading)


@pytest.mark.parametrize(
    "titles",
    [[400, 410, 425, 450, 480, 530, 600], [7, 3, 90, 12, 41, 8, 5], np.arange(1, 8) ** 2 / 7],
)
def test_a_header_of_numbers_is_never_a_sample(titles, capsys):
    text = (FRAME + 0.125).set_axis(titles, axis=1).to_csv(index=False)
    assert complete(text) is None
    assert "--header" in capsys.readouterr().err
    assert complete(text, "--header").startswith(text.partition("\n")[0] + ",outlier")


def test_a_first_row_like_any_other_is_a_sample(rng):
    for width in (3, 5, 9) * 10:
        rows = factor_table(rng, 60, 0.5)[:, :width] + 3 * np.arange(width)
        assert complete(pd.DataFrame(rows).to_csv(index=False, header=False), "--rank", "1")


def test_quoted_commas(capsys):
    text = (FRAME.abs() % 900 + 1).to_csv(index=False, decimal=",", float_format="%.3f")
    assert complete(text) is None
    assert "--decimal" in capsys.readouterr().err


def test_lone_quotes_and_real_ones():
    lines = FRAME.assign(part="pipe").to_csv(sep="\t", index=False).splitlines()
    for i in (3, 30):
        lines[i] = lines[i].replace("pipe", '"')
    assert_filled(complete("\n".join(lines)), sep="\t", quoting=3)
    assert_filled(complete(FRAME.assign(note="one,\ntwo").to_csv(index=False)))


@pytest.mark.parametrize(
    "style",
    [
        lambda x: f"({-x:,.2f})" if x < 0 else f"{x:,.2f}",
        lambda x: f"{abs(x):.2f}" + "-" * (x < 0),
        lambda x: "-" * (x < 0) + f"${abs(x):,.2f}",
        lambda x: f"{x:.2f} €",
        lambda x: f"{x:.2f}%",
    ],
)
def test_fills_are_written_in_the_columns_style(style):
    written = complete(FRAME.map(style, na_action="ignore").to_csv(index=False))
    rows = list(csv.reader(io.StringIO(written)))[1:]
    assert [row[:7] for row in rows] == [list(map(style, row)) for row in TRUTH.tolist()]


def test_mixed_units_are_refused(capsys):
    assert complete("a,b\n5%,1\n0.07,2\n9%,4\n") is None
    assert "different units" in capsys.readouterr().err


@pytest.mark.parametrize("label", ["Total", ""])
def test_totals_with_a_blank_stay_blank(label):
    totals = ",".join([label, "", *map(str, FRAME.sum()[1:])])
    written = complete(FRAME.rename(index="r{}".format).to_csv(index_label="n") + totals + "\n")
    assert written.endswith(totals + ",,\n")
    assert_filled(written, 1)


def test_a_last_row_that_only_happens_to_be_the_sum(capsys):
    text = "a,b,c\n1,2,3\n2,4,6\n3,6,9\n6,12,\n"
    assert complete(text) is None
    assert "--no-totals" in capsys.readouterr().err
    assert "6,12,18," in complete(text, "--no-totals")


def test_codes_counters_and_our_own_columns_are_left_alone(capsys):
    extra = FRAME.assign(zip=["01234", "", "20001"] * 20, n=range(1, 61))
    first = complete(extra.to_csv(index=False))
    assert list(pd.read_csv(io.StringIO(first), dtype=str)["zip"].fillna("")) == list(extra["zip"])
    complete(first)
    assert "left as they are: zip, n, outlier, score\n" in capsys.readouterr().out
    complete(first, "--include", "n")
    assert "of 8 features" in capsys.readouterr().out


def test_a_code_for_a_gap(capsys):
    text = FRAME.to_csv(index=False, na_rep="-99999.0")
    complete(text)
    assert "--missing=-99999" in capsys.readouterr().err
    assert_filled(complete(text, "--missing=-99999"))
    assert_filled(complete(FRAME.to_csv(index=False, na_rep="n.d."), "--missing", "N.D."))
    np.save("in.npy", FRAME.fillna(-1e5))
    assert main(["complete", "in.npy", "-o", "out.npy", "--missing=-1e5"]) == 0
    np.testing.assert_allclose(np.load("out.npy")[:, :7], TRUTH, atol=1e-7)


@pytest.mark.parametrize("header", [True, False])
def test_a_saved_fit_fills_a_feature_that_is_all_gaps(header):
    complete(FRAME.to_csv(index=False, header=header), "--save-fit", "fit.npz")
    text = FRAME.assign(c=np.nan).to_csv(index=False, header=header)
    assert_filled(complete(text, "--apply", "fit.npz"), header=0 if header else None)


def test_fills_have_the_digits_that_the_noise_supports(rng):
    X = 100 * factor_table(rng)
    M = hide(X.round(), 0.1, rng)
    text = pd.DataFrame(M).add_prefix("x").to_csv(index=False, float_format="%d")
    out = pd.read_csv(io.StringIO(complete(text, "--intervals", "0.9")))
    assert (out.drop(columns="score").dtypes == "int64").all()
    assert np.sqrt(np.mean((out.to_numpy()[:, :10] - X)[np.isnan(M)] ** 2)) < 15


@pytest.mark.parametrize("flag", ["--cells", "--report", "--save-fit"])
def test_no_output_overwrites_the_input(flag, capsys):
    assert complete(CSV, flag, "in.csv") is None
    assert "would overwrite" in capsys.readouterr().err
    assert Path("in.csv").read_bytes().decode() == CSV


ODD = ["", "NA", "x", '"', '"a\nb"', "1,5", "(3)", "7-", "$4", "5%", "007", "1e400", "Total", " "]


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.integers(0, 99),
    st.sampled_from(",;\t|"),
    st.booleans(),
    st.lists(st.tuples(st.integers(0, 12), st.integers(0, 3), st.sampled_from(ODD)), max_size=5),
)
def test_a_table_is_refused_or_keeps_every_observed_cell(seed, delimiter, titled, damage):
    rows = factor_table(np.random.default_rng(seed), 13)[:, :4].round(2).astype(str).tolist()
    rows[0] = list("abcd") if titled else rows[0]
    for i, j, cell in damage:
        rows[i][j] = cell
    text, errors = "\n".join(map(delimiter.join, rows)), io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(errors):
        given, written = Path(folder, "in.csv"), Path(folder, "out.csv")
        given.write_bytes(text.encode())
        if main(["complete", str(given), "-o", str(written)]):
            assert {cell for *_, cell in damage} - {"", "NA", " "}, errors.getvalue()
            assert "robustmc: error: " in errors.getvalue()
            assert not written.exists()
            return
        lines = zip(text.split("\n"), written.read_bytes().decode().split("\n"), strict=True)
    for old, new in lines:
        for before, after in zip(old.split(delimiter), new.split(delimiter), strict=False):
            assert before in (after, "", "NA", " ")
