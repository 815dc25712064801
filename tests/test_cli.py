import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from planted import assert_clean_columns, low_rank
from robustmc.cli import main
from robustmc.datasets import make_problem

PROBLEM = make_problem(10, 150, 2, observed=0.9)
FRAME = pd.DataFrame(PROBLEM.M.T).add_prefix("µ")
FRAME.insert(0, "name", [f'n°{i}, "été"' for i in range(150)])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def complete(text, *options, encoding="utf-8"):
    Path("in.csv").write_bytes(text.encode(encoding))
    status = main(["complete", "in.csv", "-o", "out.csv", *options])
    return Path("out.csv").read_bytes().decode(encoding) if status == 0 else None


@pytest.mark.parametrize(
    ("encoding", "before", "style"),
    [
        ("utf-8", "", {}),
        ("utf-8", "\ufeff", {"lineterminator": "\r\n", "na_rep": "#N/A"}),
        ("utf-16-le", "\ufeff", {"sep": "\t", "na_rep": "NULL"}),
        ("utf-16-be", "", {"quoting": 1}),
        ("cp1252", "", {"sep": ";", "decimal": ","}),
        ("utf-8", "", {"decimal": ","}),
        ("utf-8", "Readings, 2026\n\n", {"na_rep": "n/a"}),
        ("utf-8", "Readings\n", {"header": False}),
        ("utf-8", "", {"lineterminator": "\n\n", "index": True}),
    ],
)
def test_tables_come_back_in_their_style(encoding, before, style):
    written = complete(before + FRAME.to_csv(**{"index": False} | style), encoding=encoding)
    assert written.startswith(before)
    reading = {key: style[key] for key in ("sep", "decimal") if key in style}
    header = 0 if style.get("header", True) else None
    out = pd.read_csv(io.StringIO(written[len(before) :]), header=header, **reading)
    assert list(out.iloc[:, -13]) == list(FRAME["name"])
    assert list(out.iloc[:, -2]) == list(PROBLEM.outliers)
    assert_clean_columns(out.iloc[:, -12:-2].to_numpy().T, PROBLEM)


def test_observed_cells_stay_as_they_were():
    rows = [f'{i}.50; "1 00{i},0"'.replace(".", ",") for i in range(9)]
    lines = complete("a;score\n" + "\n".join(rows) + "\n20,5;NA").split("\n")
    assert lines[0] == "a;score;outlier;score_"
    assert lines[1:] == [row + ";0;0" for row in rows] + ["20,5;1 020,0;0;"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n\n3,oops\n4,5\n", "line 4, column b: 'oops'"),
        ("a,b\n1,2\n3,inf\n4,5\n", "line 3, column b: 'inf'"),
        ("a,b\n1,2\n3,4,5\n4,5\n", "line 3 has 3 cells"),
        ("a;b\n1.234;2.000\n3.500;4.100\n", "--decimal"),
        ("400,410,420\n1,5,2\n3,1,7\n", "--header or --no-header"),
        ("a,b\nx,y\n", "no numbers"),
        ("", "no numbers"),
    ],
)
def test_what_is_ambiguous_is_named_and_the_output_stays(text, message, capsys):
    Path("out.csv").write_text("old")
    assert complete(text) is None
    assert message in capsys.readouterr().err
    assert Path("out.csv").read_text() == "old"


def test_saving_applying_excluding_and_plotting(capsys):
    text = FRAME.assign(id=np.arange(150) ** 2).to_csv(index=False)
    first = complete(text, "--exclude", "id", "--save-fit", "fit.npz", "--plots", "plots.png")
    assert f"rank 2\ncolumns left as they are: name, id\n{PROBLEM.outliers.sum()} outliers" in (
        capsys.readouterr().out
    )
    assert Path("plots.png").read_bytes().startswith(b"\x89PNG")
    assert complete(text, "--exclude", "12", "--apply", "fit.npz") == first
    assert complete(FRAME.iloc[:, ::-1].to_csv(index=False), "--apply", "fit.npz") is None


def test_a_row_of_totals_is_no_sample(capsys):
    lines = complete("n,a,b\nx,1,2\ny,2,4\nz,4,8\nu,5,10\nv,7,14\nw,3,\nTotal,22,38\n").splitlines()
    assert lines[-2:] == ["w,3,6,0,", "Total,22,38,,"]
    assert "line 8 holds the columns' totals" in capsys.readouterr().err


def test_arrays():
    np.save("in.npy", PROBLEM.M.T)
    assert main(["complete", "in.npy", "-o", "out.npy"]) == 0
    out = np.load("out.npy")
    assert_clean_columns(out[:, :10].T, PROBLEM)
    np.testing.assert_array_equal(out[:, 10], PROBLEM.outliers)


def test_cluster(rng):
    np.savetxt("in.tsv", np.hstack([low_rank(12, 60, 2, rng) for _ in range(2)]).T, delimiter="\t")
    assert main(["cluster", "in.tsv", "-k", "2", "-o", "out.tsv"]) == 0
    assert list(np.loadtxt("out.tsv")[:, 12]) == [0] * 60 + [1] * 60


def test_bad_cells_are_replaced_and_listed(capsys):
    frame = pd.DataFrame(PROBLEM.clean.T).add_prefix("=c")
    frame.iloc[20, 3] = -500
    assert pd.read_csv(io.StringIO(complete(frame.to_csv(index=False)))).iloc[20, 3] == -500
    assert "--cells" in capsys.readouterr().out
    written = complete(frame.to_csv(index=False), "--cells", "changes.csv")
    np.testing.assert_allclose(pd.read_csv(io.StringIO(written)).iloc[:, :10], PROBLEM.clean.T)
    assert pd.read_csv("changes.csv").to_numpy().tolist() == [
        [22, "'=c3", -500, pytest.approx(PROBLEM.clean[3, 20])]
    ]
