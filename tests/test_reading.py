"""A file as people have it gives the same cohort as its clean twin, or a message that names the mend."""

import csv
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import FILES, SHARED, needs_shared
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import analysis
from analysis import InputError, SubcalWarning
from analysis.data.files.table import read_table

CLEAN = pd.DataFrame(
    {
        "day": [3, 5, 2, 8],
        "status": [1, 2, 0, 1],
        "age": [61.5, np.nan, 47, 70],
        "sex": ["male", "female", "male", None],
        "ward": ["Süd", "Nord", "Süd", "Nord"],
    }
)


def assert_is_clean(cohort):
    assert (cohort.period.tolist(), cohort.status.tolist()) == ([3, 5, 2, 8], [1, 2, 0, 1])
    assert_array_equal(cohort.data["age"], CLEAN["age"])
    for name in ("sex", "ward"):
        assert cohort.data[name].astype("str").fillna("").tolist() == CLEAN[name].fillna("").tolist()


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "cohort.csv").write_text(text, encoding="utf-8")
        return analysis.read_cohort(tmp_path / "cohort.csv", **options)

    return from_text


@given(
    patients=st.lists(
        st.tuples(
            st.integers(1, 70),
            st.integers(0, 2),
            st.none() | st.integers(-99999, 99999).map(lambda cents: cents / 100),
            st.sampled_from([None, "None", "Süd", "a, b", "x; y", 'the "old" one']),
        ),
        max_size=15,
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "windows-1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    missing=st.sampled_from(["", "NA", ".", "n/a", "#N/A"]),
    codes=st.sampled_from([("0", "1", "2"), ("0.0", "1.0", "2.0"), ("censored", "Pneumonia", "death")]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    habits=st.sets(st.sampled_from(["sep line", "title", "empty rows", "empty columns", "spaces"])),
)
def test_any_dialect_reads_back(
    tmp_path_factory, patients, encoding, line_end, separator, mark, missing, codes, quoting, habits
):
    patients = [(1, 1, 0.5, "Nord"), (2, 0, 1.0, "Nord"), *patients]
    rows = [["length of stay", "Ausgang", "Größe", "ward"]]
    for day, status, size, ward in patients:
        number = missing if size is None else str(size).replace(".", mark)
        rows.append([str(day), codes[status].replace(".", mark), number, ward or missing])
    if "spaces" in habits:
        rows = [[f" {cell} " for cell in row] for row in rows]
    if "empty columns" in habits:
        rows = [["", *row[:2], "", *row[2:], ""] for row in rows]
    if "empty rows" in habits:
        rows = [*rows[:2], [], *rows[2:], [""] * len(rows[0])]
    if "title" in habits:
        rows = [["Ward study, export"], [], *rows]
    text = io.StringIO()
    text.write(f"sep={separator}{line_end}" * ("sep line" in habits))
    csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting).writerows(rows)
    file = tmp_path_factory.getbasetemp() / "dialect.csv"
    file.write_bytes(text.getvalue().encode(encoding))

    cohort = analysis.read_cohort(file, "length of stay", "Ausgang", codes[1], codes[0], horizon=70)
    days, statuses, sizes, wards = zip(*patients, strict=True)
    assert (tuple(cohort.period), tuple(cohort.status)) == (days, statuses)
    assert_array_equal(cohort.data["Größe"], np.array(sizes, dtype=float))
    assert tuple(None if pd.isna(ward) else ward for ward in cohort.data["ward"]) == wards


WRITERS = {
    "tsv": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "csv": lambda frame, path: frame.to_csv(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": pd.DataFrame.to_parquet,
    "dta": lambda frame, path: frame.fillna({"sex": ""}).to_stata(path, version=118),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("ending", WRITERS)
def test_formats(tmp_path, ending):
    WRITERS[ending](CLEAN, str(tmp_path / f"cohort.{ending}"))
    assert_is_clean(analysis.read_cohort(tmp_path / f"cohort.{ending}"))


@pytest.mark.parametrize("ending", ["rds", "rda", "sas7bdat"])
@pytest.mark.parametrize("time", [{}, {"start": "admitted", "end": "left"}])
def test_files_written_by_r(ending, time):
    assert_is_clean(
        analysis.read_cohort(FILES / f"synthetic.{ending}", sheet="patients" * (ending == "rda") or None, **time)
    )


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "dta", "sav", "rds", "sas7bdat"])
def test_a_damaged_file(tmp_path, ending):
    (tmp_path / f"cohort.{ending}").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="cannot be read as a"):
        analysis.read_cohort(tmp_path / f"cohort.{ending}")


def test_one_of_several_sheets_must_be_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        CLEAN.assign(day=1).to_excel(book, sheet_name="draft")
        CLEAN.to_excel(book, sheet_name="final")
    with pytest.raises(InputError, match=r"'draft', 'final'.*option sheet"):
        analysis.read_cohort(tmp_path / "book.xlsx")
    assert_is_clean(analysis.read_cohort(tmp_path / "book.xlsx", sheet="final"))


@pytest.mark.parametrize("ending", ["sav", "dta"])
@pytest.mark.parametrize("codes", [(1, 0), ("pneumonia", "in unit")])
def test_value_labels_answer_to_number_and_label(tmp_path, ending, codes):
    labels = {"status": {0: "in unit", 1: "Pneumonia", 2: "left"}}
    getattr(pyreadstat, f"write_{ending}")(CLEAN, str(tmp_path / f"cohort.{ending}"), variable_value_labels=labels)
    assert_is_clean(analysis.read_cohort(tmp_path / f"cohort.{ending}", "day", "status", *codes))


@pytest.mark.parametrize("written", ["1", "1.0", '"1"', "TRUE"])
@pytest.mark.parametrize("asked", [1, 1.0, "1", True])
def test_spellings_of_a_code(read, written, asked):
    assert read(f"day,status\n1,{written}\n2,0\n3,1\n", event_of_interest=asked).status.tolist() == [1, 0, 1]


def test_case_and_spaces_make_no_new_code_or_category(read):
    text = "day,status,sex\n1,pneumonia,male\n2,Pneumonia ,Male\n3,alive,male\n4,died,female\n"
    with pytest.warns(SubcalWarning, match="spellings were merged"):
        cohort = read(text, event_of_interest="pneumonia", censored="alive")
    assert cohort.status.tolist() == [1, 1, 0, 2]
    assert list(cohort.data["sex"].cat.categories) == ["female", "male"]
    assert cohort.codes.set_index("role")["patients"]["event of interest"] == 2


def test_a_misspelt_code_warns(read):
    with pytest.warns(SubcalWarning, match="'pnuemonia' counts as a competing event"):
        read("day,status\n1,pneumonia\n2,pnuemonia\n3,0\n", event_of_interest="pneumonia")


def test_text_in_a_numeric_column_names_the_row(read):
    cohort = read("day,status,crp\n1,1,12\n2,0,<5\n3,2,40\n4,1,7\n")
    with pytest.raises(InputError, match="'<5' in row 3"):
        analysis.fit(cohort, "crp")


def test_an_ambiguous_number_names_the_option(read):
    text = 'day,status,cost\n1,1,"1,234"\n2,0,950\n'
    with pytest.raises(InputError, match=r"ambiguous.*decimal"):
        analysis.fit(read(text), "cost")
    assert [read(text, decimal=mark).data["cost"].iloc[0] for mark in ".,"] == [1234, 1.234]


def test_a_column_for_each_event_type(read):
    options = {"event": ["e1", "e2"], "event_of_interest": "e1"}
    assert read("day,e1,e2\n1,1,0\n2,0,1\n3,0,0\n", **options).status.tolist() == [1, 2, 0]
    with pytest.raises(InputError, match=r"More than one.*row 2"):
        read("day,e1,e2\n1,1,1\n2,0,1\n", **options)


@pytest.mark.parametrize(
    "dates",
    [
        "2024-02-27,2024-03-02",
        "27.02.2024,02.03.2024",
        "2/27/2024,3/2/2024",
        "27 Feb 2024,02 Mar 2024",
        "20240227,20240302",
    ],
)
def test_dates(read, dates):
    assert read(f"in,out,status\n{dates},1\n{dates},0\n", start="in", end="out").period.tolist() == [4, 4]


def test_many_dotted_dates_are_not_taken_for_numbers(read):
    text = "in;out;status\n" + "".join(f"{day:02}.02.2023;{day:02}.03.2023;1\n" for day in range(1, 29))
    assert set(read(text, start="in", end="out").period) == {28}


def test_ambiguous_dates_name_the_option(read):
    text, options = "in,out,status\n01/02/2024,03/02/2024,1\n", {"start": "in", "end": "out", "horizon": 99}
    with pytest.raises(InputError, match=r"ambiguous.*date_order"):
        read(text, **options)
    assert [read(text, date_order=order, **options).period[0] for order in ("day-first", "month-first")] == [2, 60]


def test_interval_rounds_up(read):
    assert read("day,status\n0,1\n0.3,0\n0.31,1\n2.1,2\n", interval=0.3).period.tolist() == [1, 1, 2, 7]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("days,status\n1,1\n", {}, "Did you mean 'days'"),
        ("day,status\n1,2\n2,0\n", {}, "does not occur.*'0', '2'"),
        ("day,status\n1,1\n2,alive\n", {}, "censoring code 0 does not occur"),
        ("day,status\n1,1\n-2,0\n", {}, "negative in row 3"),
        ("day,status\n1,1\nNA,0\n", {}, "missing in row 3"),
        ("day,status\n1,1\n2,\n", {}, "code.*missing in row 3"),
        ("day,status\n1,1\n2.5,0\n", {}, "not a whole number.*interval"),
        ("day,status\n90,1\n2,0\n", {}, "no events of interest within the horizon"),
        ("day,status\n1,1\n", {"horizon": 40_000}, "above the limit.*interval"),
        ("day,status,day\n1,1,2\n", {}, "more than one column 'day'"),
        ("day,status\n1,1\n2,0,7\n", {}, "Row 3.*3 cells"),
        ('day,status,note\n1,1,"open\n2,0,a\n3,0,b\n', {}, "quote"),
        ("day,status\n1,1\n>30,0\n2,1\n", {}, r"not a number in row 3 \(>30\).*remove the patient"),
        ("day,status,w\n1,1,2\n2,0,3\n3,0,many\n", {"weight": "w"}, "weight.*not a number in row 4"),
        ("day,status\n", {}, "no rows of data"),
        ("", {}, "no rows of data"),
    ],
)
def test_bad_input(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_a_file_past_the_size_limit(read, monkeypatch):
    monkeypatch.setattr("analysis.data.files.table.MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="the limit for such a file"):
        read("day,status\n1,1\n")


@needs_shared
def test_the_authors_r_file_is_the_csv():
    rda = analysis.read_cohort(SHARED / "data/dataS.rda", event=["e1", "e2"], event_of_interest="e1")
    twin = analysis.read_cohort(SHARED / "data/sir3.csv")
    assert_array_equal([rda.period, rda.status], [twin.period, twin.status])
    shared = twin.data.columns.drop("status")
    assert_allclose(rda.data[shared].astype(float), twin.data[shared], rtol=1e-14)


def test_row_names_are_offered(tmp_path):
    named = CLEAN.set_axis(list("dcba"))
    named.to_csv(tmp_path / "pandas.csv")
    named.to_csv(tmp_path / "r.csv", index_label=False)
    named.to_parquet(tmp_path / "pandas.parquet")
    for source in (named, named.rename_axis("patient"), *tmp_path.iterdir()):
        table = read_table(source)
        assert table.row_names[table.frame.index].tolist() == list("dcba")
    assert read_table(CLEAN).row_names is None
