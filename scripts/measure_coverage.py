"""python -m scripts.measure_coverage simulates the coverage and false alarms that docs/method.md quotes."""

import warnings

import numpy as np
import pandas as pd

import analysis
from analysis.data.synthetic.scenario import FORMULA, GAMMA
from analysis.measures.risks.scores import MEASURES
from analysis.studies.parallel import run_tasks

REPLICATIONS = 1000
PATIENTS = 1000
TIME = 6
SCENARIOS = [
    analysis.Scenario(10, 0.2, "strong"),
    analysis.Scenario(10, 0.4, "medium"),
    analysis.Scenario(10, 0.8, "weak"),
]


def scores(scenario: analysis.Scenario, patients: int, seed: int) -> pd.Series:
    """Of hazards that are a fifth too low, so that the distances are not 0."""
    cohort, truth = scenario.draw(patients, seed)
    benefit = analysis.decision_curve(0.8 * truth, cohort, TIME, [scenario.q / 2]).iloc[0]
    return pd.concat([analysis.score(0.8 * truth, cohort, [TIME]).loc[TIME], benefit])


def replicate(design: tuple[analysis.Scenario, pd.Series], seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    scenario, target = design
    learning, _ = scenario.draw(PATIENTS, 2 * seed)
    validation, _ = scenario.draw(PATIENTS, 2 * seed + 1)
    row = {}
    for kind in ("sandwich", "model"):
        model = analysis.fit(learning, FORMULA, std_errors=kind)
        lower, upper = model.coefficients[["lower", "upper"]].to_numpy().T
        row[f"coefficients, {kind}"] = np.mean((lower <= GAMMA) & (upper >= GAMMA))
    found = scores(scenario, PATIENTS, 2 * seed)
    for name in (*MEASURES, "net_benefit"):
        row[name] = found[f"{name}_lower"] <= target[name] <= found[f"{name}_upper"]
    return row | {"false alarms": analysis.diagnose(model, validation, ["x1", "x3"]).tests["flagged"].any()}


def main() -> None:
    warnings.simplefilter("ignore", analysis.SubcalWarning)
    columns = {}
    for scenario in SCENARIOS:
        name = f"q = {scenario.q}, {scenario.censoring}"
        design = (scenario, scores(scenario, 1_000_000, 0))
        rows = run_tasks(replicate, design, range(1, REPLICATIONS + 1), name, -1, None, progress=True)
        columns[name] = pd.DataFrame(rows).mean()
    print(pd.DataFrame(columns).map("{:.1%}".format).to_string())


if __name__ == "__main__":
    main()
