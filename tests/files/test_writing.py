import numpy as np
import openpyxl
import pytest
from scipy.io import loadmat

import orelink as ol

NAMES = ["=1+1", "{=1+1}", "end", "a b", "a-b", "time", "ρ" * 70]


@pytest.fixture(scope="module")
def result():
    bd = ol.Diagram()
    bd.scope(
        unit="t/h", **{name: bd.add(bd.GAIN(k + 1.0), bd.TIME()) for k, name in enumerate(NAMES) if name != "time"}
    )
    return ol.simulate(bd, 3, dt=1)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".MAT"])
def test_what_is_saved_reads_back_in_si(result, tmp_path, suffix):
    result.save(path := tmp_path / f"run{suffix}")

    table = ol.read_table(path)

    assert (table.index.tolist(), list(table.columns)) == ([0, 1, 2, 3], result.signals)
    np.testing.assert_allclose(table.iloc[-1], [3, 6, 9, 12, 15, 21])
    assert list(tmp_path.iterdir()) == [path]


def test_no_cell_of_a_workbook_is_a_formula(result, tmp_path):
    result.save(tmp_path / "run.xlsx")

    headings = openpyxl.load_workbook(tmp_path / "run.xlsx").active[1]

    assert [(cell.value, cell.data_type) for cell in headings[1:3]] == [("=1+1 [t/h]", "s"), ("{=1+1} [t/h]", "s")]


def test_matlab_gets_a_column_with_a_legal_name_for_each_signal(result, tmp_path):
    result.save(tmp_path / "run.mat")

    variables = {name: value for name, value in loadmat(tmp_path / "run.mat").items() if not name.startswith("__")}

    assert list(variables) == ["time", "x1_1", "x1_1_2", "xend", "a_b", "a_b_2", "x", "headings"]
    assert variables["a_b"].tolist() == [[0], [pytest.approx(14.4)], [pytest.approx(28.8)], [pytest.approx(43.2)]]


def test_a_log_too_long_for_a_sheet_is_refused(tmp_path):
    bd = ol.Diagram()
    bd.TIME()

    with pytest.raises(ol.FileError, match=r"Save it as \.csv"):
        ol.simulate(bd, 1_048_575, dt=1).save(tmp_path / "run.xlsx")


@pytest.mark.parametrize(
    ("suffix", "writer"),
    [(".xlsx", "xlsxwriter.Workbook.close"), (".mat", "scipy.io.savemat"), (".html", "pathlib.Path.write_text")],
)
def test_a_full_disk_leaves_the_old_file_as_it_was(result, tmp_path, monkeypatch, suffix, writer):
    def fail(*arguments, **options):
        raise OSError(28, "No space left on device")

    (path := tmp_path / f"run{suffix}").write_bytes(b"old")
    monkeypatch.setattr(writer, fail)

    with pytest.raises(ol.FileError, match="No space left"):
        result.save(path)

    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]
