"""What a methods section says about clusters."""

from analysis.data.cohort import Cohort
from analysis.report.page import Page
from analysis.weights.variance import degrees_of_freedom


def cluster_methods(page: Page, cohort: Cohort) -> list[str]:
    """No sentences unless the cohort has at least two clusters."""
    df = degrees_of_freedom(cohort)
    if cohort.cluster is None or df == float("inf"):
        return []
    return [
        "Standard errors came from a one-step jackknife that left out each cluster in turn, and intervals and tests "
        f"used t and F distributions with {df:,.0f} degrees of freedom."
    ]
