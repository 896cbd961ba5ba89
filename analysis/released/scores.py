"""analysis.validation.scores, as the released notebooks import it."""

from analysis.measures.risks.scores import check_times, observed_times
from analysis.studies.validation import score_course

__all__ = ["check_times", "observed_times", "score_course"]
