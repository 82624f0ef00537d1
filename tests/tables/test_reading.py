from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from abmepi.base.errors import AbmepiWarning, InputError
from abmepi.tables import Format, read_table

PLAIN = "day,cases\n1,3.5\n2,8\n"


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (PLAIN, [2, 3]),
        ("day;cases\r\n1;3,5\r\n2;8\r\n;\r\n", [2, 3]),
        ("day\tcases\r1\t3.5\r2\t8", [2, 3]),
        ("sep=|\nday|cases\n1|3.5\n2|8\n", [3, 4]),
        ("  day   cases\n  1   3.5\n\n  2\t  8\n", [2, 4]),
        ("day cases\n1 3,5\n2 8,0\n", [2, 3]),
        ("# made by hand\n# day cases\n1 3.5\n2 8\n", [3, 4]),
        ("Influenza in a school\nday cases\n1 3.5\n2 8\n", [3, 4]),
        ('" Day ", "CASES",\n"1", "3.5",\n"2", "8",\n', [2, 3]),
        ("Influenza, spring term\nday,cases\n1,3.5\n2,8\n", [3, 4]),
        ("Influenza, spring, 1978\nday,cases\n1,3.5\n2,8\n", [3, 4]),
        ("Source:,BMJ\nExported:,2020-01-01\n\nday,cases\n1,3.5\n# checked\n2,8\n", [5, 7]),
        ('day,note,cases\n1,"two\nlines",3.5\n2,,8\n', [2, 4]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_same_table_however_it_is_saved(saved, text, rows, encoding):
    table = read_table(saved(text, encoding))
    assert table.times("day").tolist() == [1, 2]
    assert table.numbers("cases").tolist() == [3.5, 8]
    assert table.rows.tolist() == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n,\n", "is empty"),
        ("day,cases\n", "no rows of data"),
        ("day,cases\n1,987\n2,1,234\n3,5\n", "row 3: has 3 cells, but the header has 2"),
        ("day,cases,note\n1,987,\n2,1,234,\n3,5,\n", "row 3: has 4 cells"),
        ("day S I\n1 5 6\n2 7\n3 1 1\n", "row 3: has 2 cells"),
        ('day,note\n1,"open\n2,x\n3,"y"\n', "row 2: a quotation mark is not closed"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"PAR1brokenPAR1", "not a readable Parquet"),
        (b"\xd0\xcf\x11\xe0", "again as xlsx"),
    ],
)
def test_a_broken_file_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(text))


def test_short_rows_and_footnotes_are_reported(saved):
    with pytest.warns(AbmepiWarning, match="row 3: has 1 cells"):
        assert_array_equal(read_table(saved("day,cases\n1,3\n2\n3,4\n")).numbers("cases"), [3, np.nan, 4])
    with pytest.warns(AbmepiWarning, match="row 5 and any below it were left out"):
        assert len(read_table(saved(PLAIN + "\nProvisional figures\n"))) == 2


def test_a_code_page_is_guessed_aloud_or_given(saved):
    with pytest.warns(AbmepiWarning, match="--encoding"):
        assert read_table(saved("place,n\nKöln,1\n", "cp1252")).text("place").tolist() == ["Köln"]
    assert read_table(saved("place,n\nŁódź,1\n", "cp1250"), Format(encoding="cp1250")).text("place")[0] == "Łódź"


def test_a_separator_can_be_given(saved):
    assert read_table(saved("a:b\n1:2\n"), Format(separator=":")).numbers("b").tolist() == [2]


@pytest.mark.parametrize("option", ["decimal", "dates", "encoding", "separator"])
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=f"--{option}"):
        Format(**{option: "nonsense"})


def test_columns_are_found_exactly_before_loosely(saved):
    table = read_table(saved("S,s,In_Bed,HIV-,I,I \n1,2,3,4,5,6\n"))
    assert [table.find(name) for name in ("S", "s", "in bed", "HIV")] == ["S", "s", "In_Bed", None]
    assert table.find("none", "inbed", "S") == "In_Bed"
    with pytest.raises(InputError, match="could be any of the columns"):
        table.find("i")
    with pytest.raises(InputError, match=r'no column "in_bet". Its columns are "S", "s", .*Did you mean "In_Bed"'):
        table.column("in_bet")


def test_text_is_kept_as_written(saved):
    table = read_table(saved("code,n\n01000,1\nNA,2\n'=A1,3\n Ko\u0308ln ,4\n,5\n"))
    assert table.text("code").tolist() == ["01000", "NA", "=A1", "Köln", ""]


def test_where(saved):
    table = read_table(saved("place,run,n\nHubei,1.0,1\n HUBEI,2,2\n,1,3\n"))
    assert table.where({"place": "hubei "}).rows.tolist() == [2, 3]
    assert table.where({"place": "hubei", "run": "1"}).rows.tolist() == [2]
    assert str(table.where({"place": ""}).fault(0, "n", "bad.")).endswith('data.csv: row 4, column "n": bad.')
    with pytest.raises(InputError, match='Did you mean "Hubei"'):
        table.where({"place": "Hubie"})


@pytest.mark.parametrize("text", ["0,1.5\n2,3\n", "0 1.5e0\n2 3\n", "0;1,5\n2;3\n", "Contacts\n0, 1.5\n2, 3\n"])
def test_a_matrix_without_a_header(saved, text):
    assert read_table(saved(text), header=False).matrix().tolist() == [[0, 1.5], [2, 3]]


def test_a_labelled_matrix(saved):
    table = read_table(saved(",01,02\n01,0,5\n02,7,0\n"))
    assert table.columns == ("", "01", "02")
    assert table.text(0).tolist() == ["01", "02"]
    assert table.matrix().tolist() == [[0, 5], [7, 0]]


def test_a_fault_in_a_matrix_is_located(saved):
    with pytest.raises(InputError, match='row 3, column 2: "x" is not a number'):
        read_table(saved("1,2\n\n3,x\n"), header=False).matrix()


def test_a_frame_with_an_index_and_odd_objects(tmp_path):
    frame = pd.DataFrame(
        {"RunId": [0, 1], "Step": [5, 6], "I": pd.array([1, None]), "x": [1.234, "2"], "odd": [[1], {"a": 1}]}
    ).set_index(["RunId", "Step"])
    table = read_table(frame, Format(decimal=","))
    assert table.columns == ("RunId", "Step", "I", "x", "odd")
    assert table.text("run_id").tolist() == ["0", "1"]
    assert table.numbers("x").tolist() == [1.234, 2]
    frame[["I"]].to_parquet(tmp_path / "runs.parquet")
    for each in (table, read_table(tmp_path / "runs.parquet")):
        assert each.times("step").tolist() == [5, 6]
        assert_array_equal(each.numbers("I"), [1, np.nan])


def test_a_workbook(workbook):
    def edit(sheet):
        sheet["B4"].number_format = "00000"
        sheet.merge_cells("D4:D5")

    rows = [["Cases"], [], ["date", "code", "n", "place"], [datetime(2020, 2, 1), 1000, 1.234, "North"]]
    table = read_table(workbook(edit, data=[*rows, ["2020-02-02", "02000", "2,5"]]))
    assert table.rows.tolist() == [4, 5]
    assert table.times("date").tolist() == [datetime(2020, 2, 1), datetime(2020, 2, 2)]
    assert table.text("code").tolist() == ["01000", "02000"]
    assert table.text("place").tolist() == ["North", "North"]
    assert table.numbers("n").tolist() == [1.234, 2.5]


def test_a_formula_without_a_value_is_no_blank(workbook):
    with pytest.raises(InputError, match=r'row 3, column "n": "=B2\+1" is not a number'):
        read_table(workbook(data=[["day", "n"], [1, 1], [2, "=B2+1"]])).numbers("n")


def test_one_of_several_sheets_must_be_named(workbook):
    path = workbook(notes=[["About"]], cases=[["day", "n"], [1, 2]], deaths=[["day", "n"], [1, 3]])
    with pytest.raises(InputError, match='--sheet with one of "notes", "cases", "deaths"'):
        read_table(path)
    assert read_table(path, Format(sheet="Deaths")).numbers("n").tolist() == [3]
