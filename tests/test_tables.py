import openpyxl
import pandas as pd
import pytest

from skl_sleep._labels.join import rows_for
from skl_sleep._tables.frames import infer_numbers, read_table
from skl_sleep.curves import night_table
from skl_sleep.io import Recording

EXPECTED = {"id": ["007", "12"], "name": ["Zoë; B, C", None], "bmi": [20.5, 31.0]}


@pytest.mark.parametrize(
    "content",
    [
        'id,name,bmi\n007,"Zoë; B, C",20.5\n12,n/a,31\n',
        'id;name;bmi\r\n007;"Zoë; B, C";20,5\r\n;;\r\n12;;31\r\n',
        "Our study, 2024\n\nid\tname\tbmi\t\n007\tZoë; B, C\t20,5\t\n12\t\t31\t\n",
        '# exported today\n id , name , bmi\n 007 , "Zoë; B, C" , 20.5\n# checked\n12 , N/A , 31',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "latin-1"])
@pytest.mark.parametrize("keys", [(), ("id",)])
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, content, encoding, keys):
    (tmp_path / "a.csv").write_bytes(content.encode(encoding))
    assert infer_numbers(read_table(tmp_path / "a.csv", keys)).to_dict("list") == EXPECTED


def test_the_sheet_is_found_by_its_columns(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"note": ["none"]}).to_excel(book, sheet_name="About")
        pd.DataFrame(EXPECTED).to_excel(
            book, sheet_name="People", index=False, startrow=2, startcol=1
        )
    table = infer_numbers(read_table(tmp_path / "a.xlsx", ["id"]))
    assert (table.to_dict("list"), list(table.index)) == (EXPECTED, [4, 5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,bmi\n1,20,5\n", "line 2 has more cells"),
        ("id,a,a\n1,2,3", "two columns"),
        ("id", "no rows"),
    ],
)
def test_bad_tables_are_refused(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(ValueError, match=f"a.csv: .*{message}"):
        read_table(tmp_path / "a.csv", ["id"])


@pytest.mark.parametrize(
    ("steps", "weight"), [("1,200", "70"), ("1,200", "70.5"), ("1.200", "70,5"), ("1,200", "1.200")]
)
def test_a_mark_that_may_group_thousands_is_refused(refused, steps, weight):
    table = pd.DataFrame({"steps": [steps, "950"], "weight": [weight, "61"]}, dtype=object)
    with refused(None, f"{steps} .*'steps'"):
        infer_numbers(table)


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        ("1,200;70\n2.0;0,5;61", 1.2),
        ("1,200;70,5\n2.0;950;61", 1.2),
        ("1.200;70\n2.0;950;61", 1.2),
        ("1,2000;70\n2.0;950;61", 1.2),
        ("1200;70,5\n2.0;950;61", 1200),
        ("1 200;70\n2.0;2 950;61", 1200),
        ("1\u202f200,5;70\n2.0;950;61", 1200.5),
    ],
)
def test_another_cell_or_spelling_settles_the_mark(tmp_path, cells, first):
    (tmp_path / "a.csv").write_text(f"id;steps;weight\n1,0;{cells}")
    table = read_table(tmp_path / "a.csv")
    assert list(table["id"]) == ["1", "2"]
    assert infer_numbers(table)["steps"].iloc[0] == first


def test_a_point_may_group_thousands_between_semicolons(tmp_path, refused):
    def steps(content):
        (tmp_path / "a.csv").write_text(content)
        return list(rows_for(pd.Index(["a", "b"]), tmp_path / "a.csv", "data")["steps"])

    with refused(None, "1.200 .*'steps'"):
        steps("subject;steps\na;1.200\nb;950")
    assert steps("subject;steps\na;1.200\nb;0.950") == [1.2, 0.95]
    assert steps("subject;steps;weight\na;1.200;70.5\nb;950;61") == [1.2, 950]
    assert steps("subject,steps\na,1.200\nb,950") == [1.2, 950]
    with refused(None, "1.200 .*'steps'"):
        steps("subject\tsteps\na\t1.200\nb\t950")
    for ordinary in (["1.200", "23.450"], ["23.456", "25"], ["99.125", "120"]):
        assert steps("subject\tsteps\na\t{}\nb\t{}".format(*ordinary)) == [*map(float, ordinary)]


@pytest.mark.parametrize("cells", [["Ä", "Ö", "Ü"], ["µV", "°C"], ["±3"]])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_short_table_of_accents_and_symbols(tmp_path, cells, encoding):
    content = "id;g\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells))
    (tmp_path / "a.csv").write_bytes(content.encode(encoding))
    assert list(read_table(tmp_path / "a.csv")["g"]) == cells


def test_an_error_or_an_uncomputed_formula_in_a_workbook_is_missing(tmp_path):
    typed = pd.DataFrame({"id": [1, 2, 3], "g": ["a", "#REF!", "=1+1"]})
    typed.to_excel(tmp_path / "a.xlsx", index=False)
    assert list(read_table(tmp_path / "a.xlsx")["g"]) == ["a", None, None]


@pytest.mark.parametrize("stray", ["CV60000", "A1000001", "XFD1000000"])
def test_a_sheet_with_a_cell_too_far_out_is_refused(tmp_path, refused, stray):
    book = openpyxl.Workbook()
    book.active["A1"], book.active[stray] = "id", "x"
    book.save(tmp_path / "a.xlsx")
    with refused(None, "cells|rows") as caught:
        read_table(tmp_path / "a.xlsx")
    assert caught.value.source == tmp_path / "a.xlsx"


def joined(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    nights = [Recording(hypnogram=["W"], subject=subject) for subject in ("01", "NA", "# 3")]
    return night_table(nights, tmp_path / "a.csv")


@pytest.mark.parametrize("gap", ["NA", ".", "#DIV/0!", "#WERT!", "n/a", "NaN", "-", "None"])
def test_labels_stay_as_typed_and_gaps_among_numbers_are_missing(tmp_path, gap):
    rows = f"01,None,{gap}\n# checked\nNA,Nan,4.5\n# 3,n/a,6"
    table = joined(tmp_path, f"subject,group,ahi\n{rows}")
    assert table["group"].fillna("missing").tolist() == ["None", "Nan", "missing"]
    assert table["ahi"].fillna(0).tolist() == [0, 4.5, 6]


def test_na_among_labels_is_reported_and_stays_unless_the_numbers_use_it(tmp_path):
    with pytest.warns(UserWarning, match="'region', NA is read as a label"):
        table = joined(tmp_path, "subject,region,age\n01,EU,1\nNA,NA,2\n# 3,AS,3")
    assert table["region"].tolist() == ["EU", "NA", "AS"]
    with pytest.warns(UserWarning, match="'sex', NA is read as missing"):
        assert joined(tmp_path, "subject,sex,age\n01,F,NA\nNA,NA,2\n# 3,M,3")["sex"].count() == 2


def test_none_among_numbered_groups_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="'dose', None is read as missing"):
        joined(tmp_path, "subject,dose\n01,None\nNA,1\n# 3,2")
