"""Workbooks, Parquet files and the report."""

import datetime
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest

from robustmc.cli import _package, main
from robustmc.datasets import make_problem

PROBLEM = make_problem(8, 120, 2, observed=0.93)
GOOD = ~PROBLEM.outliers
FRAME = pd.DataFrame(PROBLEM.M.T).add_prefix("c").assign(note="=1+1")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_completed(out):
    np.testing.assert_allclose(out.iloc[:, :8][GOOD], PROBLEM.clean.T[GOOD], atol=1e-9)
    assert list(out["outlier"]) == list(PROBLEM.outliers)


def test_a_workbook_keeps_all_but_its_gaps():
    book = openpyxl.Workbook()
    book.active.append([0.3, "=A1*2", datetime.datetime(2026, 3, 4), "007"])
    sheet = book.create_sheet("data")
    for row in [list(FRAME), *FRAME.astype(object).where(FRAME.notna(), None).to_numpy().tolist()]:
        sheet.append(row)
    sheet["I2"].data_type = "s"
    sheet["A122"], sheet["B122"], sheet["C122"], sheet["D122"] = 1.0, "=A122", 2.0, 3.0
    book.save("in.xlsx")
    assert main(["complete", "in.xlsx", "-o", "out.xlsx", "--sheet", "data"]) == 0
    assert_completed(pd.read_excel("out.xlsx", "data")[:120])
    out = openpyxl.load_workbook("out.xlsx")
    for old in openpyxl.load_workbook("in.xlsx"):
        for cell in (c for row in old for c in row if c.value is not None):
            new = out[old.title][cell.coordinate]
            assert (new.value, new.data_type) == (cell.value, cell.data_type)


def test_workbooks_that_are_refused(capsys, monkeypatch):
    def refusal(*options):
        assert main(["complete", "in.xlsx", "-o", "out.xlsx", *options]) == 1
        return capsys.readouterr().err

    Path("in.xlsx").write_text("a,b\n1,2\n")
    assert "cannot be read as a workbook" in refusal()
    FRAME.to_excel("in.xlsx")
    assert "there is no sheet 'x'; it has Sheet1" in refusal("--sheet", "x")
    with zipfile.ZipFile("in.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("more", bytes(3_000_000))
    monkeypatch.setattr(_package, "MOST_UNPACKED_BYTES", 2_000_000)
    assert "unpacks to 3 MB" in refusal()


def test_parquet_keeps_its_types():
    counts = pd.array([None, *range(2**60 + 119, 2**60, -1)], "Int64")
    frame = FRAME.assign(when=pd.Timestamp(0), key=counts).set_axis(np.arange(120) ** 2)
    frame.to_parquet("in.parquet")
    assert main(["complete", "in.parquet", "-o", "out.parquet", "--exclude", "key"]) == 0
    assert_completed(pd.read_parquet("out.parquet"))
    old, new = map(pyarrow.parquet.read_table, ("in.parquet", "out.parquet"))
    assert new.select(old.column_names[8:]).equals(old.select(old.column_names[8:]))
    assert new.schema.types[:-2] == old.schema.types


def test_from_one_format_to_another(capsys):
    FRAME.to_csv("0.csv", index=False)
    for given, written in ("0.csv", "1.xlsx"), ("0.csv", "1.parquet"), ("1.parquet", "2.csv"):
        assert main(["complete", given, "-o", written]) == 0
    for out in pd.read_excel("1.xlsx"), pd.read_parquet("1.parquet"), pd.read_csv("2.csv"):
        assert_completed(out)
    cell = openpyxl.load_workbook("1.xlsx").active["I2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert pd.read_csv("2.csv")["note"][0] == "'=1+1"
    assert main(["complete", "0.csv", "-o", "out.xls"]) == 1
    assert ".xls is not supported" in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_report_in_a_browser(tmp_path):
    name = "<script>document.title='run'</script> $a_$"
    FRAME.rename(columns={"c0": name}).to_csv("in.csv", index=False)
    assert (
        main(["complete", "in.csv", "-o", "o.csv", "--report", "r.html", "--plots", "p.png"]) == 0
    )
    offline = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]
    browser = ["chromium", "--headless", "--no-sandbox", f"--user-data-dir={tmp_path}/c", *offline]
    command = [*browser, "--dump-dom", (tmp_path / "r.html").as_uri()]
    page = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    assert "<title>Gaps and odd rows in in.csv</title>" in page
    assert "<script" not in page
    assert "<td>&lt;script&gt;" in page
    assert page.count('src="') == page.count('src="data:image/png') == 2 + 8
    for sample in np.flatnonzero(PROBLEM.outliers):
        assert f"<tr><td>{sample + 2}</td><td>" in page
