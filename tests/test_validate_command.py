"""subcal validate gives the same numbers by all three routes."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import FILES, SHARED, needs_shared, results_in
from numpy.testing import assert_allclose

import analysis
from analysis.command.cli import main
from analysis.command.run import Run
from analysis.command.validated import read_sources
from scripts.measure_external import draw


def three_routes(folder, learning, validation, reading, fitting, times):
    """Each route's tables. The predictions are shuffled incidences in a long table."""

    def run(name, *source, options=()):
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in (reading | dict(options)).items()]
        command = [
            "validate",
            validation,
            *source,
            *flags,
            "--times",
            ",".join(map(str, times)),
            "--out",
            folder / name,
        ]
        assert main(list(map(str, command))) == 0
        return {name: pd.DataFrame(rows) for name, rows in results_in(folder / name)["tables"].items()}

    yield run("learning", "--learning", learning, options=fitting)
    yield run("model", "--model", folder / "learning/model.json")
    cohort = analysis.read_cohort(validation, **reading)
    incidence = analysis.load_model(folder / "learning/model.json").predict_incidence(cohort)
    wide = pd.DataFrame(incidence, columns=range(1, cohort.horizon + 1)).assign(id=cohort.data["id"].to_numpy())
    wide.melt("id", var_name="period").sample(frac=1, random_state=0).to_csv(folder / "risks.csv", index=False)
    yield run("predictions", "--predictions", folder / "risks.csv", "--prediction-kind", "incidence", "--id", "id")


def test_three_routes_and_the_recalibrated_models(tmp_path):
    frame = pd.read_csv(FILES / "format-1/synthetic.csv").rename_axis("id")
    files = tmp_path / "first.csv", tmp_path / "second.csv"
    frame[:250].to_csv(files[0])
    frame[250:].to_csv(files[1])
    reading, formula = {"time": "day", "event": "status", "horizon": 7}, "age + score + ward"
    learning, validation = (analysis.read_cohort(file, **reading) for file in files)
    model = analysis.fit(learning, formula)
    expected = analysis.calibrate(model, validation, censoring_from="validation")
    for tables in three_routes(tmp_path, *files, reading, {"formula": formula}, [5]):
        assert_allclose(tables["tests"]["statistic"], expected.tests["statistic"], atol=1e-7)
        assert_allclose(tables["scores"]["brier"], analysis.score(model, validation, [5])["brier"])
    for name, slope in (("recalibrated", 1), ("recalibrated_intercept", expected.slope)):
        again = analysis.calibrate(analysis.load_model(tmp_path / f"model/{name}.json"), validation, 20, "validation")
        assert_allclose([again.offset_intercept, again.slope], [0, slope], atol=1e-6)


def test_a_saved_model_lends_its_horizon_and_interval(tmp_path):
    file = FILES / "format-1/synthetic.csv"
    analysis.fit(analysis.read_cohort(file, horizon=3, interval=2), "age", "discrete").save(tmp_path / "first.json")
    flags = ["--model", tmp_path / "first.json", "--time", "day", "--event", "status", "--out", tmp_path]
    assert main(list(map(str, ["validate", file, *flags]))) == 0
    results = results_in(tmp_path)
    # On its own learning sample a model has the right level.
    assert results["summary"]["calibration"]["offset_intercept"] == pytest.approx(0, abs=0.01)
    assert any("interval of 2 was used" in text for text in results["warnings"])


@needs_shared
def test_the_breast_cancer_cohorts_match_r_by_every_route(tmp_path):
    reference = json.loads((SHARED / "reference/breast.json").read_text())
    name, options = next(iter(reference["models"].items()))
    files = (SHARED / "reference" / reference[part] for part in ("learning", "validation"))
    fitting, expected = {"formula": reference["formula"], **options}, reference["expected"]["models"][name]
    calibration = expected["calibration_censoring_from_validation"]
    for tables in three_routes(tmp_path, *files, reference["read"], fitting, reference["score_times"]):
        estimates = tables["recalibration"]["estimate"][:2]
        assert_allclose(estimates, [calibration["intercept"], calibration["slope"]], atol=1e-6)
        assert_allclose(tables["tests"]["p_value"], calibration["p_value"], atol=1e-6)
        for measure in ("auc", "brier", "ipa", "observed_expected"):
            assert_allclose(tables["scores"][measure], expected["scores"][measure], atol=1e-6)


def test_a_model_that_the_run_fits_notices_other_units(tmp_path):
    frame = pd.read_csv(FILES / "format-1/synthetic.csv")
    frame.assign(age=12 * frame["age"]).to_csv(tmp_path / "months.csv", index=False)
    files = {"data": str(tmp_path / "months.csv"), "learning": str(FILES / "format-1/synthetic.csv")}
    run = Run("validate", files | {"time": "day", "event": "status", "horizon": 7, "formula": "age"})
    cohort, (source,) = read_sources(run)
    with pytest.warns(analysis.SubcalWarning, match="'age' may have another unit"):
        analysis.score(source.predictor, cohort)


def test_a_source_is_needed(capsys):
    assert main(["validate", "cohort.csv"]) == 2
    assert "at least one of" in capsys.readouterr().err


def test_sources_of_every_kind_are_reported_side_by_side(tmp_path):
    """A model, its own equation, and a file with two models, one of which gives the model's risks again."""
    rng = np.random.default_rng(4)
    reading = {"time_unit": "weeks", "interval": "1 week", "horizon": 20}
    model = analysis.fit(analysis.read_cohort(draw(600, rng)[0], **reading), "x0 + x1 + ward")
    model.save(tmp_path / "ours.json")
    model.equation(["10 weeks", "20 weeks"]).save(tmp_path / "printed.yaml")
    frame = draw(700, rng)[0]
    frame.assign(x1=frame["x1"].mask(frame.index < 30)).to_csv(tmp_path / "cohort.csv", index=False)
    risk = model.predict_incidence(frame, [20])[:, 0]
    pd.DataFrame({"copy_20": risk, "shuffled_20": rng.permutation(risk)}).to_csv(tmp_path / "two.csv", index=False)

    sources = ["--predictions", tmp_path / "two.csv", "--equation", tmp_path / "printed.yaml"]
    sources += ["--model", tmp_path / "ours.json", "--prediction-times", "20 weeks"]
    flags = ["--time=day", "--event=status", "--time-unit=weeks", "--out", tmp_path / "out"]
    assert main(list(map(str, ["validate", tmp_path / "cohort.csv", *sources, *flags]))) == 0
    results = results_in(tmp_path / "out")
    assert list(results["summary"]["sources"]) == ["ours", "printed", "copy", "shuffled"]
    auc = pd.DataFrame(results["tables"]["source_differences"]).query("measure == 'auc_20'").set_index("source")
    assert_allclose(auc["difference"][["printed", "copy"]], 0, atol=1e-9)
    assert auc["upper"]["shuffled"] < 0
    assert "“shuffled” ranks patients worse" in results["text"]["sources"]
    assert "“copy” is not clearly better or worse" in results["text"]["sources"]
    for figure in ("compared_calibration", "compared_decisions"):
        assert (tmp_path / f"out/figures/{figure}.png").exists()
    of_model, of_copy = (analysis.read_recalibration(tmp_path / f"out/recalibrated{end}.yaml") for end in ("", "_3"))
    for update, rows in ((of_model, slice(30, None)), (of_copy, slice(None))):
        expected = analysis.recalibrate_risk(model, analysis.read_cohort(frame[rows], **reading), [20])
        assert_allclose(update.table, expected.table, atol=1e-6)


def test_a_models_risks_are_mended_by_the_update_that_its_report_offers(tmp_path):
    frame = draw(900, np.random.default_rng(5))[0]
    analysis.fit(analysis.read_cohort(frame[:120], horizon=20), "x0 * x1 * x2").save(tmp_path / "model.json")
    frame[120:].to_csv(tmp_path / "cohort.csv", index=False)
    command = ["validate", tmp_path / "cohort.csv", "--model", tmp_path / "model.json"]
    command += ["--time=day", "--event=status", "--times=10"]
    assert main(list(map(str, [*command, "--out", tmp_path / "first"]))) == 0
    assert results_in(tmp_path / "first")["tables"]["scores"][0]["risk_slope"] < 0.8
    update = ["--recalibration", tmp_path / "first/recalibrated.yaml"]
    assert main(list(map(str, [*command, *update, "--out", tmp_path / "second"]))) == 0
    assert results_in(tmp_path / "second")["tables"]["scores"][0]["risk_slope"] == pytest.approx(1, abs=1e-5)


def test_an_equation_is_recalibrated_saved_and_used_again(tmp_path):
    """From a parameter file, with centres and case weights. The second run gives the same risks as a bare table."""
    frame = draw(900, np.random.default_rng(1))[0].assign(site=np.arange(900) % 3, w=1 + np.arange(900) % 2)
    frame.to_csv(tmp_path / "cohort.csv", index=False)
    (tmp_path / "score.yaml").write_text("coefficients: {x0: 0.9}\nbaseline_survival: {10: 0.7}")
    (tmp_path / "run.yaml").write_text(
        "data: cohort.csv\nequation: score.yaml\ntime: day\nevent: status\nweight: w\ncentre: site"
    )
    assert main(["validate", "--params", str(tmp_path / "run.yaml"), "--out", str(tmp_path / "first")]) == 0
    first = results_in(tmp_path / "first")
    assert first["summary"]["verdict"] == "poor"
    assert pd.DataFrame(first["tables"]["centres"])["patients"].tolist() == [300] * 3
    assert "leaves out" in first["text"]["horizons"]

    (1 - 0.7 ** np.exp(0.9 * frame["x0"])).to_frame("risk").to_csv(tmp_path / "risks.csv")
    files = [tmp_path / "cohort.csv", "--predictions", tmp_path / "risks.csv", "--out", tmp_path / "second"]
    flags = ["--recalibration", tmp_path / "first/recalibrated.yaml", "--prediction-times=10", "--time=day"]
    assert main(list(map(str, ["validate", *files, *flags, "--event=status", "--weight=w"]))) == 0
    scores = pd.DataFrame(results_in(tmp_path / "second")["tables"]["scores"])
    assert_allclose(scores[["risk_intercept", "risk_slope"]].iloc[0], [0, 1], atol=1e-5)
    saved = (analysis.read_recalibration(tmp_path / run / "recalibrated.yaml").table for run in ("first", "second"))
    assert_allclose(*saved, atol=1e-5)


def test_risks_for_every_period_are_all_scored_and_give_the_hazards(tmp_path):
    frame, hazards = draw(600, np.random.default_rng(2))
    frame.rename_axis("id").to_csv(tmp_path / "cohort.csv")
    risks = 1 - np.cumprod(1 - hazards, axis=1)[:, [4, 9, 14, 19]]
    pd.DataFrame(risks, columns=[5, 10, 15, 20]).rename_axis("ID")[::-1].to_csv(tmp_path / "risks.csv")
    files = [tmp_path / "cohort.csv", "--predictions", tmp_path / "risks.csv", "--out", tmp_path / "out"]
    flags = ["--prediction-times=1,2,3,4", "--interval=5", "--time=day", "--event=status"]
    assert main(list(map(str, ["validate", *files, *flags]))) == 0
    results = results_in(tmp_path / "out")
    assert_allclose(pd.DataFrame(results["tables"]["scores"])["expected"], risks.mean(axis=0))
    coarse = 1 - np.prod(1 - hazards.reshape(-1, 4, 5), axis=2)
    expected = analysis.calibrate_hazards(coarse, analysis.read_cohort(frame, horizon=4, interval=5))
    assert results["summary"]["calibration"]["slope"] == pytest.approx(expected.slope)
    assert "horizons" not in results["text"]
