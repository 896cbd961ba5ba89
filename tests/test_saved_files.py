"""Cohorts as people save them: rounded times, R's durations, notes, archives, and categories that look alike."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared
from numpy.testing import assert_allclose, assert_array_equal
from test_exports import CLEAN, assert_same

import analysis
from analysis import InputError
from analysis.data.files.table import read_table

CASES = SHARED / "cases" / "cohorts"


def r_vector(kind, values, **attributes):
    """A vector in R's ASCII serialisation. `kind` is 13 for integers, 14 for floats, 16 for text, 19 for a list."""
    items = [f"262153\n{len(value)}\n{value}\n" if kind == 16 else f"{value}".strip() + "\n" for value in values]
    text = f"{kind + 512 * bool(attributes)}\n{len(values)}\n{''.join(items)}"
    for name, value in attributes.items():
        text += f"1026\n1\n262153\n{len(name)}\n{name}\n{value}"
    return text + "254\n" * bool(attributes)


def write_rds(path, content):
    path.write_text("A\n2\n262656\n131840\n" + content)
    return path


def r_frame(**columns):
    attributes = {"names": r_vector(16, list(columns)), "class": r_vector(16, ["data.frame"])}
    return r_vector(19, list(columns.values()), **attributes, **{"row.names": r_vector(13, ["NA", -3])})


@pytest.mark.parametrize(("unit", "in_a_day"), [("hours", 24), ("secs", 86_400), ("weeks", 1 / 7), ("days", 1)])
def test_a_duration_from_r_keeps_its_unit(tmp_path, unit, in_a_day):
    duration = {"class": r_vector(16, ["difftime"]), "units": r_vector(16, [unit])}
    stay = r_vector(14, [days * in_a_day for days in (1.5, 7, 20)], **duration)
    file = write_rds(tmp_path / "cohort.rds", r_frame(stay=stay, status=r_vector(13, [1, 0, 2])))
    assert_allclose(analysis.read_cohort(file, "stay", interval=1).design.time, [1.5, 7, 20])


def test_a_plain_entry_beside_a_duration():
    frame = CLEAN.assign(day=pd.to_timedelta(CLEAN["day"], "D"), entry=0.5)
    assert "same unit" in analysis.read_cohort(frame, entry="entry").warnings[0]
    assert analysis.read_cohort(frame.assign(entry=pd.Timedelta(hours=12)), entry="entry").warnings == []


def test_a_raw_column_is_named_by_its_kind(tmp_path):
    file = write_rds(tmp_path / "cohort.rds", r_frame(day=r_vector(13, [1, 2, 3]), scan=r_vector(24, ["01"] * 3)))
    with pytest.raises(InputError, match=r"type 'raw'.*drop it"):
        analysis.read_cohort(file)


def test_a_matrix_from_r_is_a_table(tmp_path):
    names = r_vector(19, [r_vector(16, ["a", "b", "c"]), r_vector(16, ["early", "late"])])
    table = read_table(write_rds(tmp_path / "m.rds", r_vector(14, range(6), dim=r_vector(13, [3, 2]), dimnames=names)))
    assert table.frame.to_dict("list") == {"early": [0, 1, 2], "late": [3, 4, 5]}
    assert table.row_names.tolist() == ["a", "b", "c"]
    assert read_table(write_rds(tmp_path / "v.rds", r_vector(14, [4, 5]))).frame.to_dict("list") == {"V1": [4, 5]}


def test_rs_write_table_without_a_known_column(tmp_path):
    (tmp_path / "risks.txt").write_text('"V1" "V2"\n"1" 0.1 0.2\n"2" 0.3 0.4\n"3" 0.5 0.6\n')
    assert read_table(tmp_path / "risks.txt").frame.to_dict("list") == {"V1": [0.1, 0.3, 0.5], "V2": [0.2, 0.4, 0.6]}


def timed(times, **options):
    frame = pd.DataFrame({"day": times, "status": np.random.default_rng(0).permutation(len(times)) % 3})
    return analysis.read_cohort(frame, **{"horizon": 400} | options)


STEPS = np.random.default_rng(0).integers(1, 60, 300)


@pytest.mark.parametrize(
    ("step", "decimals", "steps_in_a_period"),
    [(1 / 12, 4, 1), (1 / 12, 2, 1), (1 / 12, 3, 2), (1 / 7, 2, 1), (1 / 365.25, 5, 1), (30.4375, 0, 1)],
)
@pytest.mark.parametrize("dtype", [float, np.float32])
def test_rounded_ends_of_periods_stay_in_their_period(step, decimals, steps_in_a_period, dtype):
    cohort = timed((STEPS * step).round(decimals).astype(dtype), interval=step * steps_in_a_period)
    assert_array_equal(cohort.period, np.ceil(STEPS / steps_in_a_period))
    assert "is rounded" in " ".join(cohort.notes)


@pytest.mark.parametrize(("scale", "decimals", "interval"), [(2, 2, 1 / 12), (2, 4, 1 / 12), (700, 0, 30.4375)])
def test_times_that_are_near_an_end_by_chance_are_left_alone(scale, decimals, interval):
    times = np.random.default_rng(1).uniform(0.1 * scale, 3 * scale, 3000).round(decimals)
    cohort = timed(times, interval=interval)
    assert_allclose(cohort.design.time, times / interval, rtol=1e-7)
    assert cohort.warnings == []


def test_a_rounded_interval_gets_a_caution():
    (caution,) = timed(STEPS / 12, interval=0.0833).warnings
    assert "the times suggest 0.0833333" in caution


@pytest.mark.parametrize(("cut", "interval", "horizon", "mend"), [(1825, 365.25, 5, 365), (360, 30.4375, 12, 30)])
def test_follow_up_cut_just_before_the_end(cut, interval, horizon, mend):
    times = np.minimum(np.random.default_rng(0).integers(1, 1.3 * cut, 300), cut)
    (caution,) = timed(times, interval=interval, horizon=horizon).warnings
    assert f"interval={mend} " in caution
    assert ("quarter day" in caution) == (cut == 1825)
    assert timed(times, interval=mend, horizon=horizon).warnings == []


@pytest.mark.parametrize("missing_codes", [None, "unknown", "day=unknown"])
def test_unknown_times_are_counted_and_missing_codes_is_not_advised(missing_codes):
    frame = CLEAN.assign(day=CLEAN["day"].astype("str").mask(CLEAN.index < 3, "Unknown"))
    with pytest.raises(InputError, match=r"rows 1, 2, 3 .*missing times: 3.*remove the patient") as error:
        analysis.read_cohort(frame, missing_codes=missing_codes)
    assert "missing_codes" not in str(error.value)


def test_a_word_for_missing_holds_among_several_times():
    frame = pd.DataFrame({"relapse": ["2", "never", "5"], "dtime": [7, 4, 9], "death": [1, 1, 0]})
    cohort = analysis.read_cohort(frame, "relapse,dtime", "relapse,death", "relapse", missing_codes="never")
    assert (cohort.period.tolist(), cohort.status.tolist()) == ([2, 4, 5], [1, 2, 1])


@pytest.mark.parametrize("written", ["１２．５", "١٢.٥"])
def test_digits_of_other_scripts(written):
    assert analysis.read_cohort(CLEAN.assign(bed=[written, *["3"] * 59])).data["bed"].iloc[0] == 12.5


@pytest.mark.parametrize("note", ["Seen.\nMeds: a, b, c, d, e, f, g", "Pulse\n80, 82, high, low, 7, 9", "\n,,,,,,,\n"])
def test_a_note_of_several_lines(tmp_path, note):
    CLEAN.assign(note=[note, *[""] * 59]).to_csv(tmp_path / "cohort.csv", index=False)
    assert_same(analysis.read_cohort(tmp_path / "cohort.csv"))


def test_stray_quotes_that_close_each_other_swallow_no_patient(tmp_path):
    (tmp_path / "cohort.csv").write_text('day,status,note\n1,1,"\n2,0,a\n3,2,"\n4,1,b\n')
    with pytest.raises(InputError, match="stray quote"):
        analysis.read_cohort(tmp_path / "cohort.csv")


def categories(*levels):
    cohort = analysis.read_cohort(CLEAN.assign(sex=[levels[0], *np.resize(levels[1:], 59)]))
    assert set(cohort.data["sex"]) == set(levels)
    return cohort.table.cautions(["sex"])


@pytest.mark.parametrize("odd", ["Male.", "'Male'", "male?", "M", "Femle", "Fe-male", "Ｍａｌｅ", "Mâle"])
def test_a_lookalike_gets_a_caution_and_is_not_merged(odd):
    (caution,) = categories(odd, "Male", "Female")
    assert f"{odd!r} (patients: 1) beside" in caution


@pytest.mark.parametrize(
    "levels", ["A+|A-|A|AB", "<5|>5", "Female|Male", "Grade III|Grade II", "T1.2|T12", "Aa|AA", "-|?", "IIIB|IIIA"]
)
def test_categories_that_truly_differ(levels):
    assert categories(*levels.split("|")) == []


def test_a_structured_array():
    types = [("id", "S4"), ("day", int), ("status", "i1"), ("age", float), ("ward", "U5"), ("scan", float, 2)]
    array = np.array([(*row, (0, 1)) for row in CLEAN.itertuples(index=False)], types)
    assert_same(analysis.read_cohort(array, id="id"))
    assert_same(analysis.read_cohort(CLEAN.to_records(index=False)))
    with pytest.raises(InputError, match="from this ndarray"):
        analysis.read_cohort(np.ones((3, 2)))


def zipped(folder, **members):
    with zipfile.ZipFile(folder / "cohort.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "cohort.zip"


@pytest.mark.parametrize("name", ["study/cohort.csv", "../cohort.parquet"])
def test_an_archive_with_one_table(tmp_path, name):
    content = CLEAN.to_csv(index=False) if name.endswith("csv") else CLEAN.to_parquet()
    assert_same(analysis.read_cohort(zipped(tmp_path, **{name: content, "__MACOSX/._a.csv": "", "README.txt": "Hi"})))


def test_an_archive_with_several_tables_or_too_large_a_one(tmp_path, monkeypatch):
    file = zipped(tmp_path, **{"a.csv": "day,status\n1,1\n", "b.csv": CLEAN.to_csv(index=False)})
    with pytest.raises(InputError, match=r"'a.csv', 'b.csv'.*option sheet"):
        analysis.read_cohort(file)
    assert_same(analysis.read_cohort(file, sheet="b.csv"))
    monkeypatch.setattr("analysis.data.files.archive.MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="unpacked"):
        analysis.read_cohort(file, sheet="b.csv")


@needs_shared
@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("visits.csv", {}, "'RANDID'.* 300 people"),
        ("stacked_imputations.csv", {"time": "time", "interval": 1, "horizon": 36}, "5 stacked"),
        ("cut1825.csv", {"time": "time", "interval": 365.25, "horizon": 5}, "quarter day.*interval=365 "),
    ],
)
def test_the_cases_that_get_a_caution(name, options, said):
    with pytest.warns(analysis.SubcalWarning, match=said):
        analysis.read_cohort(CASES / name, **{"horizon": 30} | options)


@needs_shared
def test_the_cases_that_are_read_or_refused():
    assert analysis.read_cohort(CASES / "difftime_hours.rds", "stay", horizon=30, interval=1).events == 127
    months = analysis.read_cohort(CASES / "years_rounded.csv", "time", horizon=36, interval=1 / 12)
    assert analysis.aalen_johansen(months)["event"][2] == pytest.approx(0.073, abs=5e-4)
    for name in ("fullwidth_unused.csv", "multiline_note.csv"):
        assert len(analysis.read_cohort(CASES / name, horizon=30)) == 40
    with pytest.raises(InputError, match="missing times: 3"):
        analysis.read_cohort(CASES / "unknown_time.csv", horizon=30, missing_codes="Unknown")
    with pytest.raises(InputError, match="type 'raw'"):
        analysis.read_cohort(CASES / "rawcol.rds", horizon=30)
