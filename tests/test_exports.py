"""What R, Stata, SPSS, SAS, REDCap and Excel really write gives the clean twin's cohort, or names the mend."""

import bz2
import gzip
import lzma

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from helpers import FILES
from numpy.testing import assert_allclose, assert_array_equal

import analysis
from analysis import InputError
from analysis.data.cohort import Cohort

DATES = {"start": "admitted", "end": "left"}


def patients(seed=0, size=60):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "id": [f"P{number:03}" for number in range(size)],
            "day": rng.integers(1, 20, size),
            "status": rng.permutation(np.arange(size) % 3),
            "age": rng.normal(60, 10, size).round(1),
            "ward": rng.permutation(np.resize(["east", "north", "west"], size)),
        }
    )


CLEAN = patients()


def assert_same(cohort, frame=CLEAN):
    assert_array_equal([cohort.period, cohort.status], [frame["day"], frame["status"]])
    assert_allclose(cohort.data["age"], frame["age"])
    assert cohort.data["ward"].tolist() == frame["ward"].tolist()
    assert cohort.warnings == []


def estimates(source, formula, **options):
    cohort = source if isinstance(source, Cohort) else analysis.read_cohort(source, horizon=20, **options)
    return analysis.fit(cohort, formula, smoothing=1).coefficients["estimate"]


@pytest.fixture
def csv(tmp_path):
    def write(frame, **options):
        frame.to_csv(tmp_path / "cohort.csv", **{"index": False} | options)
        return tmp_path / "cohort.csv"

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(above=(CLEAN.columns,), below=(), cells=()):
        book = openpyxl.Workbook()
        for row in (*above, *CLEAN.to_numpy(), *below):
            book.active.append(list(row))
        for sheet, cell in cells:
            (book[sheet] if sheet in book else book.create_sheet(sheet))[cell] = "x"
        book.save(tmp_path / "cohort.xlsx")
        return tmp_path / "cohort.xlsx"

    return write


def with_dates(frame, rng):
    """Stays that cross a change of the clocks, at some time of day in some zone."""
    zone, first = [("Europe/Berlin", "2020-10-10"), ("America/New_York", "2021-03-01")][rng.integers(2)]
    admitted = pd.Timestamp(first) + pd.to_timedelta(24 * rng.integers(0, 20, len(frame)) + rng.integers(4, 24), "h")
    left = admitted + pd.to_timedelta(frame["day"].to_numpy(), "D")
    return frame.assign(admitted=admitted.tz_localize(zone), left=left.tz_localize(zone))


def write_any(frame, path):
    """Write with as much of labels, zones and odd columns as the format can hold."""
    ending = path.suffix[1:]
    naive = frame.assign(**{name: frame[name].dt.tz_localize(None) for name in DATES.values()})
    if ending in ("dta", "sav"):
        wards = dict(enumerate(["east", "north", "west"], start=1))
        labels = {"ward": wards, "status": {0: "alive", 1: "ill", 2: "dead"}}
        coded = naive.assign(ward=frame["ward"].map({name: code for code, name in wards.items()}))
        getattr(pyreadstat, f"write_{ending}")(coded, str(path), variable_value_labels=labels)
    elif ending == "xpt":
        pyreadstat.write_xport(naive, str(path))
    elif ending == "xlsx":
        naive.to_excel(path, startrow=2)
    elif ending in ("rds", "rda"):
        plain = frame.astype(dict.fromkeys(["id", "ward", *DATES.values()], "string[python]"))
        getattr(rdata, f"write_{ending}")(path, plain if ending == "rds" else {"patients": plain, "seed": 1})
    else:
        odd = frame.assign(visits=[[1, 2]] * len(frame), scan=b"\xff", stay=frame["left"] - frame["admitted"])
        odd = odd.assign(month=pd.Period("2020-01"), nothing=None).set_index(["id", "ward"])
        if ending == "frame":
            return odd.assign(z=1j, span=pd.Interval(0, 1))
        odd.to_parquet(path) if ending == "parquet" else odd.to_csv(path, sep="\t" if ending == "tsv" else ",")
    return path


@pytest.mark.parametrize(
    "ending", ["frame", "csv", "tsv", "csv.gz", "xlsx", "parquet", "dta", "sav", "xpt", "rds", "rda"]
)
@pytest.mark.parametrize("seed", [1, 2])
def test_one_cohort_through_every_reader(tmp_path, ending, seed):
    rng = np.random.default_rng([seed, *ending.encode()])
    truth = patients(rng, rng.integers(10, 40))
    truth["age"] = truth["age"].mask(rng.random(len(truth)) < 0.2)
    code = rng.choice([999, -99, -1])
    written = with_dates(truth.fillna({"age": code}), rng)
    source = write_any(written[rng.permutation(written.columns)], tmp_path / f"cohort.{ending}")
    assert_same(analysis.read_cohort(source, id="id", missing_codes=[code], **DATES), truth)


@pytest.mark.parametrize("time", [{}, DATES])
def test_what_an_r_session_leaves_behind(time):
    cohort = analysis.read_cohort(FILES / "synthetic_odd.rda", event_of_interest="ill", **time)
    assert (cohort.period.tolist(), cohort.status.tolist()) == ([3, 5, 2, 8], [1, 2, 0, 1])
    expected = [
        [61.5, np.nan, 47, 70],
        [1, np.nan, 2, np.nan],
        [60, np.nan, 80, 50],
        np.array([-1, 0, 1, 0]) * 1.5**0.5,
    ]
    assert_allclose(cohort.data[["age", "dose", "big", "scaled"]].T, expected)
    assert cohort.data["sex"].cat.codes.tolist() == [0, 1, 0, -1]
    assert cohort.table.row_names.tolist() == list("dcba")
    with pytest.raises(InputError, match="'surv' holds a matrix"):
        analysis.fit(cohort, "surv")


@pytest.mark.parametrize(("ending", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_packed_text(tmp_path, monkeypatch, ending, module):
    (file := tmp_path / f"cohort.csv.{ending}").write_bytes(module.compress(CLEAN.to_csv().encode()))
    assert_same(analysis.read_cohort(file))
    monkeypatch.setattr("analysis.data.files.delimited.MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="unpacked"):
        analysis.read_cohort(file)


def test_a_word_has_one_spelling_however_it_is_encoded(tmp_path):
    wards = ["Süd".encode(), "Su\u0308d".encode(), "Süd".encode("windows-1252")]
    (tmp_path / "cohort.csv").write_bytes(b"day,status,ward\n" + b"".join(b"1,1,%s\n" % ward for ward in wards))
    cohort = analysis.read_cohort(tmp_path / "cohort.csv", censored=None)
    assert (cohort.data["ward"].tolist(), cohort.warnings) == (["Süd"] * 3, [])


def test_pythons_own_strings(csv):
    file = csv(CLEAN.assign(cost="1\u202f234,5"), sep=";")
    with pd.option_context("mode.string_storage", "python"):
        cohort = analysis.read_cohort(file)
    assert_same(cohort)
    assert set(cohort.data["cost"]) == {1234.5}


def test_row_names_before_a_last_column_with_gaps(csv):
    assert_same(analysis.read_cohort(csv(CLEAN.assign(last=[None, 1] * 30), index=True, index_label=False, sep="\t")))


@pytest.mark.parametrize(
    "layout",
    [
        {"below": [["Median", 7, 1, 61.5]]},
        {"below": [[], ["Total:", 600, 60, 3600], ["SD", 5, 1, 10], ["* Source: the registry"]]},
        {"above": [["id", "Outcome", None, "age", "ward"], [None, "day", "status"]]},
        {"above": [["id", "day", "Outcome", "age", "ward"], [None, None, "status"]]},
        {"cells": [("Notes", "XFD1048576")]},
        {"cells": [("Sheet", "Z5")]},
    ],
)
def test_layouts_of_a_sheet(workbook, layout):
    assert_same(analysis.read_cohort(workbook(**layout), sheet="Sheet"))


def test_a_stray_cell_is_named(workbook):
    with pytest.raises(InputError, match="stray cell at XFD400"):
        analysis.read_cohort(workbook(cells=[("Sheet", "XFD400")]))


@pytest.mark.parametrize("summary", ["sum", "median"])
def test_a_summary_without_a_known_name(workbook, summary):
    row = ["Yhteensä", *CLEAN[["day", "status", "age"]].agg(summary)]
    assert "Row 62 holds the sums" in " ".join(analysis.read_cohort(workbook(below=[row]), interval=1).warnings)


@pytest.mark.parametrize("words", [["Partial"] * 59 + ["Total"], ["Ann", "Bo"] * 29 + ["Cy", "Max"]])
def test_a_summarys_word_among_other_words_is_a_patient(csv, words):
    assert_same(analysis.read_cohort(csv(CLEAN.assign(id=words).rename(columns={"id": "kind"}))))


def test_redcap(csv):
    boxes = {f"end (choice={code})": np.where(CLEAN["status"] == code, "Checked", "Unchecked") for code in (1, 2)}
    repeats = CLEAN[["id"]].assign(redcap_repeat_instrument="labs")
    file = csv(pd.concat([CLEAN.assign(**boxes), repeats]).sort_index(kind="stable"))
    assert_same(analysis.read_cohort(file, event=list(boxes), event_of_interest="end (choice=1)", id="id"))


@pytest.fixture
def labelled(tmp_path):
    def write(frame, **labels):
        pyreadstat.write_sav(frame, str(tmp_path / "cohort.sav"), variable_value_labels=labels)
        return tmp_path / "cohort.sav"

    return write


def test_labelled_flags(labelled):
    frame = CLEAN.assign(e1=1 * (CLEAN["status"] == 1), e2=1 + (CLEAN["status"] != 2))
    file = labelled(frame, e1={0: "well", 1: "ill"}, e2={1: "Yes", 2: "No"})
    assert_same(analysis.read_cohort(file, event="e1,e2", event_of_interest="e1"))


def test_labels_that_are_numbers_win(labelled):
    assert_same(
        analysis.read_cohort(labelled(CLEAN.assign(status=CLEAN["status"] + 1), status={1: "0", 2: "1", 3: "2"}))
    )


def test_a_labelled_columns_numbers(labelled):
    frame, grades = CLEAN.assign(ecog=[0, 1, 3, 9] * 15), {0: "active", 1: "restricted", 3: "limited", 9: "Unknown"}
    file = labelled(frame, ecog=grades)
    with pytest.raises(InputError, match=r"Unknown.*missing_codes"):
        estimates(file, "I(ecog)")
    expected = estimates(frame[frame["ecog"] < 9], "ecog")
    for code in ("unknown", "ecog=9"):
        cohort = analysis.read_cohort(file, horizon=20, missing_codes=code).with_columns(["ecog"])
        assert_allclose(estimates(cohort.subset(cohort.data["ecog"].notna()), "I(ecog)"), expected)


@pytest.mark.parametrize(("code", "labels"), [(999, {}), (-9, {}), (9998, {}), (0, {0: "Not recorded"})])
def test_a_likely_missing_code_is_named(labelled, code, labels):
    file = labelled(CLEAN.assign(age=CLEAN["age"].mask(CLEAN.index < 3, code)), **({"age": labels} if labels else {}))
    cohort = analysis.read_cohort(file)
    (hint,) = cohort.warnings
    assert "'age', some values look like codes for missing (rows 1, 2, 3)" in hint
    assert str(code) not in hint
    (caution,) = cohort.cautions(["age"])
    assert f"'age={code}'" in caution
    assert cohort.cautions(["ward"]) == []
    assert_same(analysis.read_cohort(file, missing_codes={"age": code}), CLEAN.assign(age=CLEAN["age"][3:]))


def test_ordinary_nines_are_no_codes():
    assert analysis.read_cohort(CLEAN.assign(age=[99, *range(30, 89)], change=range(-9, 51))).warnings == []


def test_a_missing_code_spares_times_and_ids():
    frame = CLEAN.assign(id=range(60), day=7, age=7)
    cohort = analysis.read_cohort(frame, id="id", missing_codes="7")
    assert cohort.data.isna().sum().to_dict() == {"id": 0, "day": 0, "status": 0, "age": 60, "ward": 0}
    assert "Column 'day' holds one of missing_codes" in cohort.warnings[0]
    with pytest.raises(InputError, match="Did you mean 'age'"):
        analysis.read_cohort(frame, missing_codes="aeg=7")


def test_a_measurement_that_is_mostly_unknown(csv):
    file = csv(CLEAN.assign(age=CLEAN["age"].astype(object).mask(CLEAN.index >= 20, "unknown")))
    with pytest.raises(InputError, match=r"'unknown' in row 22.*missing_codes"):
        estimates(file, "age")
    assert_same(analysis.read_cohort(file, missing_codes="Unknown"), CLEAN.assign(age=CLEAN["age"][:20]))


@pytest.mark.parametrize("codes", [("038", "250.1", "250.10"), ("250.1", "250.10", "V45"), ("1", "3", "3a")])
def test_codes_that_look_like_numbers(csv, codes):
    frame = CLEAN.assign(code=CLEAN["ward"].map(dict(zip(["east", "north", "west"], codes, strict=True))))
    cohort = analysis.read_cohort(csv(frame), horizon=20)
    model = analysis.fit(cohort.with_columns(["code"]), "C(code)", smoothing=1)
    assert_allclose(model.coefficients["estimate"], estimates(CLEAN, "ward"))
    last = (frame["code"] == codes[2]).to_numpy()
    assert_allclose(model.predict_hazard(frame[last]), model.predict_hazard(cohort)[last])


def test_a_measurement_may_be_typed_with_zeros(csv):
    assert analysis.read_cohort(csv(CLEAN.assign(crea=["1.1", "1.10"] * 30))).data["crea"].tolist() == [1.1] * 60


@pytest.mark.parametrize("name", ["id", "Patient_ID", "patnr", "USUBJID"])
def test_repeated_ids(name):
    twice = pd.concat([CLEAN, CLEAN[:1]], ignore_index=True).rename(columns={"id": name})
    assert "(row 61 repeating an earlier one)" in analysis.read_cohort(twice).warnings[0]
    with pytest.raises(InputError, match="61 rows hold 60"):
        analysis.read_cohort(twice, id=name)


def test_ids_of_other_things_may_repeat():
    assert_same(analysis.read_cohort(CLEAN.assign(study_id=[1, 2] * 30, ward_id=np.arange(60) // 2)))
    by_ward = CLEAN.assign(id=CLEAN.groupby("ward").cumcount())
    assert analysis.read_cohort(by_ward, id="id", centre="ward").id == "id"


@pytest.mark.parametrize(
    "written",
    [
        lambda dates: dates.dt.tz_convert("UTC"),
        lambda dates: dates.dt.strftime("%Y-%m-%dT%H:%M:%S%z"),
        lambda dates: dates.dt.strftime("%Y-%m-%d %H:%M:%S %Z"),
        lambda dates: dates.dt.strftime("%d%b%Y:%H:%M:%S").str.upper(),
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_change_of_the_clocks_moves_nobody(written, seed):
    frame = with_dates(CLEAN, np.random.default_rng(seed))
    cohort = analysis.read_cohort(frame.assign(**{name: written(frame[name]) for name in DATES.values()}), **DATES)
    assert_same(cohort)
    assert cohort.design.time is None


def test_columns_in_different_zones():
    frame = pd.DataFrame({"admitted": ["2024-01-01 00:00+09:00"], "left": ["2024-01-02 03:00Z"], "status": 1})
    assert analysis.read_cohort(frame, censored=None, **DATES).design.time.tolist() == [1.5]


def test_durations_are_days():
    assert_same(analysis.read_cohort(CLEAN.assign(day=pd.to_timedelta(CLEAN["day"], "D"))))


@pytest.mark.parametrize("pattern", ["%y%m%d", "%d%m%y", "%m%d%Y"])
def test_dates_as_bare_digits_are_not_subtracted(pattern):
    frame = with_dates(CLEAN, np.random.default_rng(0))
    frame = frame.assign(**{name: frame[name].dt.strftime(pattern).astype(int) for name in DATES.values()})
    with pytest.raises(InputError, match="bare digits"):
        analysis.read_cohort(frame, **DATES)


@pytest.mark.parametrize("never", [99999999, "9999-12-31"])
def test_a_code_among_dates_is_named(never):
    frame = CLEAN.assign(admitted=20200101, left=[never, *(20200101 + CLEAN["day"][1:])])
    frame["left"] = frame["left"] if never == 99999999 else [never, *["2020-02-01"] * 59]
    with pytest.raises(InputError, match=f"no valid date in row 1 .{never}"):
        analysis.read_cohort(frame, **DATES)


@pytest.mark.parametrize("first", [1, 40_101, 44_000])
def test_numeric_start_and_end_are_subtracted_with_a_caution(first):
    admitted = first + 3 * np.arange(60)
    cohort = analysis.read_cohort(CLEAN.assign(admitted=admitted, left=admitted + CLEAN["day"]), **DATES)
    assert_array_equal(cohort.period, CLEAN["day"])
    assert "set entry to 'admitted'" in cohort.warnings[0]
