"""`analysis.report.run` of release 0.1, whose `Run` was also the page."""

from analysis.command import run
from analysis.data.cohort import Cohort
from analysis.model.missing.usable import usable_patients


class Run(run.Run):
    def __getattr__(self, name: str) -> object:
        return getattr(vars(self).get("page"), name)

    def check(self, cohort: Cohort) -> None:
        super().check(cohort)
        self.analysed = cohort

    def complete(self, cohort: Cohort, formula: str | None) -> Cohort:
        used, warnings = usable_patients(cohort, formula) if formula else (cohort, [])
        self.page.warn(warnings)
        # The methods paragraph describes the patients analysed, and these notebooks do not hand them to it.
        if cohort is getattr(self, "analysed", None):
            self.analysed = used
        return used
