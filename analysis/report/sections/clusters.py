"""What a methods section says about clusters."""

from analysis.data.cohort import Cohort
from analysis.report.page import Page
from analysis.weights.variance import cluster_count, degrees_of_freedom


def cluster_methods(page: Page, cohort: Cohort) -> list[str]:
    """No sentences unless the cohort has at least two clusters."""
    count = cluster_count(cohort)
    if count < 2:
        return []
    df = f"{degrees_of_freedom(cohort):,.1f}".removesuffix(".0")
    return [
        f"Standard errors came from a one-step jackknife that left out each of the {count:,} clusters in turn. "
        "Intervals and tests used t and F distributions, whose degrees of freedom were the effective number of "
        f"clusters less one ({df} by the clusters' sizes)."
    ]
