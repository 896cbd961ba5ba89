"""Figures of the paper's simulation, and of the tests' level and power."""

from dataclasses import astuple

import pandas as pd
from matplotlib.axes import Axes

from analysis.base.errors import InputError, require_choice
from analysis.data.synthetic.scenario import Scenario
from analysis.paper.level import rates_by_analysis, variant
from analysis.paper.rates import SIGNIFICANCE_LEVEL, rejection_rates
from analysis.paper.simulation import KEYS, Simulation
from analysis.plots import panels, subjects
from analysis.plots.labels import TEST_NAMES, sentence

SHARES = {"share_censored": "Censored", "share_event": "Type 1", "share_competing": "Type 2"}
POWER_TESTS = TEST_NAMES | {"by_period": "Diagnosis by period"}


def _checked(study: Simulation) -> Simulation:
    return subjects.require(study, Simulation, "the result of paper.simulation_study")


def _fitted(study: Simulation) -> pd.DataFrame:
    return variant(_checked(study).replications, "fitted")


def _panel(
    study: Simulation, table: pd.DataFrame, ax: Axes | None, scenario: Scenario | None
) -> tuple[Axes, pd.DataFrame]:
    """Axes with the scenario as their title, and its rows of `table`."""
    keys = study.replications[KEYS].drop_duplicates()
    scenarios = [Scenario(*key) for key in keys.itertuples(index=False)]
    scenario = scenario or scenarios[0]
    if scenario not in scenarios:
        raise InputError(f"The study did not run {scenario}. Name one of its scenarios.")

    ax = panels.axes_or_new(ax)
    ax.set_title(f"q = {scenario.q:g}, {scenario.censoring} censoring")
    is_of_scenario = (table[KEYS] == list(astuple(scenario))).all(axis="columns")
    return ax, table[is_of_scenario]


def simulation_outcomes(study: Simulation, ax: Axes | None = None, *, scenario: Scenario | None = None) -> Axes:
    """Bars of how observation ends in a scenario, on average.

    Parameters
    ----------
    study : Simulation
        From `paper.simulation_study`.
    ax : Axes, optional
    scenario : Scenario, optional
        By default the study's first.

    Returns
    -------
    Axes
    """
    ax, rows = _panel(study, _fitted(study), ax, scenario)
    bars = ax.bar(list(SHARES.values()), rows[list(SHARES)].mean(), color=[panels.GREY, panels.BLUE, panels.ORANGE])
    ax.bar_label(bars, fmt="{:.0%}", fontsize=8)
    ax.set_ylim(0, 1)
    panels.as_percent(ax.yaxis)
    return ax


def simulation_calibration(study: Simulation, ax: Axes | None = None, *, scenario: Scenario | None = None) -> Axes:
    """The calibration plot of a scenario's first replication.

    Parameters
    ----------
    study : Simulation
        From `paper.simulation_study`.
    ax : Axes, optional
    scenario : Scenario, optional
        By default the study's first.

    Returns
    -------
    Axes
    """
    ax, groups = _panel(study, _checked(study).groups, ax, scenario)
    if len(groups):
        panels.observed_against_predicted(ax, groups)
    ax.set(xlabel="Predicted", ylabel="Observed")
    return ax


def simulation_estimates(study: Simulation, ax: Axes | None = None, *, scenario: Scenario | None = None) -> Axes:
    """Box plots of the intercept a and the slope b over a scenario's replications.

    Parameters
    ----------
    study : Simulation
        From `paper.simulation_study`.
    ax : Axes, optional
    scenario : Scenario, optional
        By default the study's first.

    Returns
    -------
    Axes
    """
    ax, rows = _panel(study, _fitted(study), ax, scenario)
    panels.boxes(ax, {"a": rows["intercept"], "b": rows["slope"]}, 0)
    ax.axhline(1, **panels.REFERENCE)
    return ax


def simulation_p_values(study: Simulation, ax: Axes | None = None, *, scenario: Scenario | None = None) -> Axes:
    """Box plots of the three tests' −log10 p over a scenario's replications.

    Parameters
    ----------
    study : Simulation
        From `paper.simulation_study`.
    ax : Axes, optional
    scenario : Scenario, optional
        By default the study's first.

    Returns
    -------
    Axes
    """
    ax, rows = _panel(study, _fitted(study), ax, scenario)
    p_values = {"(i)": rows["p_overall"], "(ii)": rows["p_in_the_large"], "(iii)": rows["p_refinement"]}
    panels.p_value_boxes(ax, p_values)
    return ax


def level(study: Simulation, ax: Axes | None = None, *, test: str = "overall") -> Axes:
    """How often a test rejects a correct model: a point for each scenario, a row for each way of analysing it.

    Parameters
    ----------
    study : Simulation
        From `paper.simulation_study`.
    ax : Axes, optional
    test : {"overall", "in_the_large", "refinement"}

    Returns
    -------
    Axes
    """
    require_choice("test", test, TEST_NAMES)
    ax = panels.axes_or_new(ax)
    rates = rates_by_analysis(_checked(study).replications, KEYS).xs(test, level="test").reset_index()
    rates["line"], analyses = pd.factorize(rates["analysis"])

    by_k = rates.groupby("k", sort=False)
    for position, (k, points) in enumerate(by_k):
        # Each k gets its own height within an analysis's line.
        offset = 0.6 * ((position + 0.5) / len(by_k) - 0.5)
        marker = panels.MARKERS[position % len(panels.MARKERS)]
        colour = panels.SERIES[position % len(panels.SERIES)]["color"]
        ax.plot(points["rate"], points["line"] + offset, marker, color=colour, fillstyle="none", label=f"k = {k}")
    ax.axvline(SIGNIFICANCE_LEVEL, **panels.REFERENCE)
    ax.set(title=TEST_NAMES[test], xlabel="Rejected", ylim=(len(analyses) - 0.5, -0.5))
    ax.set_yticks(range(len(analyses)), analyses)
    ax.legend()
    panels.as_percent(ax.xaxis)
    return ax


def power(table: pd.DataFrame, ax: Axes | None = None, *, fault: str = "too high by 25%") -> Axes:
    """How often each test detects a planted fault, by the expected number of events. The thin line is 5%.

    Parameters
    ----------
    table : DataFrame
        From `paper.power_study`.
    ax : Axes, optional
    fault : str
        One of the values in its column `fault`.

    Returns
    -------
    Axes
    """
    table = subjects.table_with(table, ["fault", "events"], "the table from paper.power_study")
    require_choice("fault", fault, table["fault"].unique())
    ax = panels.axes_or_new(ax)
    rates = rejection_rates(table[table["fault"] == fault], ["events"])["rate"]
    for (test, title), style, marker in zip(POWER_TESTS.items(), panels.SERIES, panels.MARKERS, strict=False):
        ax.plot(rates.xs(test, level="test"), marker=marker, markersize=3, label=title, **style)
    ax.axhline(SIGNIFICANCE_LEVEL, color=panels.GREY, linewidth=0.5)
    ax.set(title=sentence(fault), xscale="log", ylim=(0, 1.03), xlabel="Expected validation events")
    ax.set_xticks(table["events"].unique(), table["events"].unique())
    ax.minorticks_off()
    ax.legend()
    panels.as_percent(ax.yaxis)
    return ax
