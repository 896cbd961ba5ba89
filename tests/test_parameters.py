"""Parameter files, and the one list of names that they share with flags and notebooks."""

from inspect import signature

import numpy as np
import pandas as pd
import pytest
from helpers import FILES, results_in

import analysis
from analysis import InputError
from analysis.command import render
from analysis.command.cli import main
from analysis.command.parameter_file import format_parameters, read_parameters, relative_paths
from analysis.command.parameters import NOTEBOOK_OF, PARAMETERS, parameters_of
from analysis.command.run import Run
from analysis.command.settings import complete, unused_cautions
from analysis.command.sources import load_notebook


@pytest.mark.parametrize("command", NOTEBOOK_OF)
def test_a_notebook_has_its_commands_parameters(command):
    (cell,) = (
        cell for cell in load_notebook(NOTEBOOK_OF[command]).cells if "parameters" in cell.metadata.get("tags", [])
    )
    values = {}
    exec(cell.source, {}, values)
    expected = {parameter.name: parameter.default for parameter in parameters_of(command)}
    # The simulation's notebook starts small.
    assert values == expected | ({"replications": 5} if command == "simulate" else {})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "windows-1252"])
def test_encodings_paths_and_codes(tmp_path, encoding):
    text = "data: in\\cohort.csv\r\ntitle: Größe\r\nevent-of-interest: yes\r\ncensored: 010\r\ntimes: 7, 14\r\n"
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    assert read_parameters(tmp_path / "p.yaml") == {
        "data": str(tmp_path / "in" / "cohort.csv"),
        "title": "Größe",
        "event_of_interest": "yes",
        "censored": "010",
        "times": [7, 14],
    }


def test_what_is_written_reads_back(tmp_path):
    values = {"title": "a: b # c", "censored": "null", "labels": {"1": "no"}, "smoothing": 1e-7, "event": ["a, b"]}
    (tmp_path / "p.yaml").write_text(format_parameters(values))
    assert read_parameters(tmp_path / "p.yaml") == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizont: 5", "Did you mean 'horizon'"),
        ("horizon: many", "a whole number"),
        ("seed: 1\nseed: 2", "twice"),
        ("title: a: b", "line 1"),
        ("- 1", "not a list of names"),
        ("format_version: 2", "Upgrade subcal"),
        ("title: !!python/object/apply:os.mkdir [ran]", "not a plain value"),
        ("title: &a x\ntime: *a", "alias"),
        ("scheduler: somewhere", "may not send"),
    ],
)
def test_faulty_files(tmp_path, monkeypatch, text, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_parameters("p.yaml")
    assert not (tmp_path / "ran").exists()


OWN = {"data": "a.csv", "time": "day", "event": "status", "horizon": 7}
FITTED, SAVED = OWN | {"formula": "age"}, OWN | {"model": "model.json"}
BARE = OWN | {"predictions": "b.csv", "prediction_kind": "hazard"}


@pytest.mark.parametrize(
    ("command", "given", "option", "counterpart"),
    [
        ("validate", SAVED, {"formula": "age"}, {"model": None, "learning": "b.csv"}),
        ("validate", SAVED, {"censoring": "life-table"}, BARE | {"model": None}),
        ("validate", BARE, {"link": "logit"}, {"predictions": None, "learning": "b.csv", "formula": "age"}),
        ("validate", SAVED, {"prediction_kind": "incidence"}, {"model": None, "predictions": "b.csv"}),
        ("validate", SAVED, {"prediction_columns": ["risk"]}, BARE),
        ("report", FITTED | {"start": "in", "end": "out"}, {"time": "day"}, {"start": None, "end": None}),
        ("report", FITTED, {"date_order": "day-first"}, {"start": "in", "end": "out"}),
        ("report", FITTED | {"baseline": "discrete"}, {"smoothing": "reml"}, {"compare": ["s(age)"]}),
        ("report", FITTED, {"partial_periods": "complete"}, {"interval": 7}),
        ("report", FITTED, {"partial_periods": "complete"}, {"start": "in", "end": "out"}),
        ("report", FITTED, {"sheet": "second"}, {"data": "a.XLSX"}),
        ("report", FITTED | {"data": "a.xlsx"}, {"encoding": "latin-1"}, {"data": "a.csv"}),
        ("report", FITTED | {"learner": "cause-specific"}, {"censoring_from": "learning"}, {"learner": "fine-gray"}),
        ("report", FITTED, {"imputations": 5}, {"missing": "multiple"}),
        ("validate", SAVED | {"missing": "drop"}, {"imputations": 5}, {"missing": "multiple"}),
        ("simulate", {"scheduler": "somewhere"}, {"n_jobs": 3}, {"scheduler": None}),
    ],
)
def test_an_option_without_effect_gets_a_caution_and_is_not_recorded(command, given, option, counterpart):
    ((name, value),) = option.items()
    (caution,) = unused_cautions(command, given | option)
    assert f"{name} has no effect" in caution
    assert complete(command, given | option)[name] != value
    # Where it does have an effect, it stays.
    assert not any(f" {name} " in text for text in unused_cautions(command, given | option | counterpart))
    assert complete(command, given | option | counterpart)[name] == value


@pytest.mark.parametrize(("command", "given"), [*((name, {}) for name in NOTEBOOK_OF), ("validate", SAVED)])
def test_defaults_and_recorded_parameters_get_no_caution(command, given):
    assert unused_cautions(command, given) == unused_cautions(command, complete(command, given)) == []


def test_a_typed_default_gets_the_caution_too(monkeypatch, capsys):
    """The saved model may have another link."""
    monkeypatch.setattr(render, "render_command", lambda *_: None)
    assert (
        main(
            [
                "validate",
                *(f"--{name}={value}" for name, value in SAVED.items() if name != "data"),
                "a.csv",
                "--link=cloglog",
            ]
        )
        == 0
    )
    assert "link has no effect" in capsys.readouterr().err


def test_a_label_for_no_column_gets_a_caution():
    labels = {"age": "Age", "scor": "Score", "ward[T.west]": "West"}
    run = Run("report", FITTED | {"data": FILES / "format-1/synthetic.csv", "labels": labels})
    run.read()
    (caution,) = run.page.record.content["warnings"]
    assert "'scor' has no effect" in caution
    assert "Did you mean 'score'" in caution


DESIGN = {"id": "patient", "entry": "since", "weight": "w", "centre": "site", "censoring_by": ["ward", "site"]}
DESIGN |= {"interval": 2, "horizon": 3, "missing_codes": ["-99", "dose=999"], "censored": [0, 9]}


@pytest.mark.parametrize("partial_periods", ["weighted", "complete"])
def test_flags_files_and_notebooks_read_the_same_design(tmp_path, monkeypatch, partial_periods):
    frame = pd.read_csv(FILES / "format-1/synthetic.csv")
    row = frame.index.to_numpy()
    frame = frame.assign(patient=row, since=row % 2 / 2, w=1 + row % 3, site=np.where(row < 200, "a", "b"))
    frame.loc[0, ["age", "dose", "status"]] = -99, 999, 9
    frame.to_csv(tmp_path / "a.csv", index=False)
    monkeypatch.chdir(tmp_path)
    design = DESIGN | {"partial_periods": partial_periods}
    expected = analysis.read_cohort("a.csv", **design)
    notebook = FITTED | design | {"censoring_from": "learning", "out": "."}
    flags = [
        f"--{name.replace('_', '-')}={item}"
        for name, value in notebook.items()
        for item in (value if isinstance(value, list) else [value])
        if name != "data"
    ]
    runs = [Run("report", notebook)]
    monkeypatch.setattr(render, "render_command", lambda *given: runs.append(Run(*given)))
    assert main(["report", "a.csv", *flags]) == 0
    runs[0].finish()
    assert main(["report", "--params", "parameters.yaml", "--out", "."]) == 0
    assert len(runs) == 3
    for run in runs:
        cohort = run.read()
        assert (cohort.id, cohort.status[0], cohort.data[["age", "dose"]].iloc[0].isna().all()) == ("patient", 0, True)
        assert cohort.design.options == expected.design.options
        np.testing.assert_array_equal(cohort.centre, expected.centre)
        np.testing.assert_array_equal(analysis.aalen_johansen(cohort), analysis.aalen_johansen(expected))

    # The record follows what this design makes of two options.
    run.finish()
    model, results = analysis.fit(expected, "age"), results_in(tmp_path)
    used = analysis.calibrate(model, expected, censoring_from="learning").censoring_from
    assert (results["parameters"]["std_errors"], results["parameters"]["censoring_from"]) == (model.std_errors, used)
    assert "censoring_from has no effect" in results["warnings"][0]


@pytest.mark.parametrize("command", ["report", "validate"])
def test_every_argument_of_read_cohort_and_fit_is_a_parameter(command):
    arguments = {name for function in (analysis.read_cohort, analysis.fit) for name in signature(function).parameters}
    assert arguments - {parameter.name for parameter in parameters_of(command)} == {"source", "cohort"}


@pytest.mark.parametrize(
    ("name", "written", "value"),
    [
        ("times", "1 year, 18 months", ["1 year", "18 months"]),
        ("times", [6, "5 years"], [6, "5 years"]),
        ("horizon", "60", 60),
        ("interval", "1/12", "1/12"),
        ("interval", "0.25", 0.25),
        ("thresholds", "0.1,20%", [0.1, 0.2]),
        ("model", ["a,b.json"], "a,b.json"),
    ],
)
def test_values_as_people_write_them(name, written, value):
    assert PARAMETERS[name].parse(written) == value


@pytest.mark.parametrize(
    ("name", "written", "message"),
    [
        ("times", "1,3,5 years", "Give each time its own unit"),
        ("times", "2.5", "a time with its unit"),
        ("interval", "0,25", "a point for decimals"),
        ("thresholds", "20", "between 0 and 1"),
        ("times", [[1, 2]], "must be"),
    ],
)
def test_values_that_could_be_misread_are_refused(name, written, message):
    with pytest.raises(InputError, match=message):
        PARAMETERS[name].parse(written)


def test_each_of_several_files_is_relative_to_the_parameter_file(tmp_path):
    (tmp_path / "p.yaml").write_text("model: [a.json, b.json]")
    values = read_parameters(tmp_path / "p.yaml")
    assert relative_paths(values, tmp_path / "out") == {"model": ["../a.json", "../b.json"]}


@pytest.fixture
def in_two_units(tmp_path, monkeypatch):
    """The same synthetic patients in days and in weeks, and a model from the days."""
    monkeypatch.chdir(tmp_path)
    frame = analysis.synthetic_icu(400)
    frame.to_csv("days.csv", index=False)
    frame.assign(day=frame["day"] / 7).to_csv("weeks.csv", index=False)
    return analysis.read_cohort("days.csv", time_unit="days", interval="2 days", horizon="20 days")


def test_a_saved_model_lends_its_periods_to_a_file_in_another_unit(in_two_units):
    model = analysis.fit(in_two_units, "age")
    given = {"time": "day", "event": "status", "model": "days.csv"}
    converted = Run("validate", given | {"data": "weeks.csv", "time_unit": "weeks"}).read_for(model)
    assumed = Run("validate", given | {"data": "days.csv"}).read_for(model)
    for cohort in (converted, assumed):
        np.testing.assert_array_equal(cohort.period, in_two_units.period)
        assert any("taken to be in days" in caution for caution in cohort.warnings) == (cohort is assumed)


def test_both_cohorts_get_the_same_periods_though_one_is_coarser(in_two_units):
    frame = pd.read_csv("days.csv")
    frame.assign(day=7 * np.ceil(frame["day"] / 7)).to_csv("coarse.csv", index=False)
    given = {"time": "day", "event": "status", "time_unit": "days", "times": ["4 weeks"], "formula": "age"}
    learning, validation = Run("validate", given | {"learning": "coarse.csv", "data": "days.csv"}).read_both()
    assert (validation.clock, validation.horizon) == (learning.clock, learning.horizon)


def test_a_label_that_would_misstate_the_time_gets_a_caution(in_two_units):
    run = Run("report", FITTED | {"data": "weeks.csv", "interval": 0.25, "period_label": "week"})
    run.read()
    assert any("would misstate" in caution for caution in run.page.record.content["warnings"])


def test_running_a_released_notebooks_set_up_again_does_not_take_its_variable_for_a_parameter():
    variables = {}
    for _ in range(2):
        variables["run"] = Run("report", variables)
        variables["engine"] = "pygam"
        assert variables["run"].settings.engine == "auto"


@pytest.mark.parametrize("design", [{}, {"weight": "w"}, {"cluster": "site"}])
def test_the_record_holds_the_standard_errors_that_the_model_has(tmp_path, design):
    frame = analysis.synthetic_icu(400)
    frame.assign(w=1 + frame.index % 3, site=frame.index % 40).to_csv(tmp_path / "a.csv", index=False)
    run = Run("report", FITTED | {"data": tmp_path / "a.csv"} | design)
    model = run.fit(run.read())
    assert run.settings.std_errors == model.std_errors == ("sandwich" if design else "model")
    assert "age" in model.learning.moments
