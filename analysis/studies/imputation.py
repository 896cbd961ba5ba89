"""Multiple imputation of a cohort that finished predictions are to be judged on."""

from analysis.base.errors import InputError, require_count
from analysis.data.cohort import Cohort, require_cohort
from analysis.model.missing.imputing import IMPUTATIONS, imputed
from analysis.model.missing.usable import usable_patients
from analysis.model.options import MOST_IMPUTATIONS
from analysis.model.predictor import Learner, Predictor, capabilities


def impute(cohort: Cohort, formula: str | Predictor | Learner, imputations: int = IMPUTATIONS, seed: int = 1) -> Cohort:
    """Draw the gaps in the covariates several times, by chained equations that use the outcome.

    `fit`, `assess` and the measures analyse each completed copy, and pool the results by Rubin's rules. This
    assumes values that are missing at random, given the other covariates and the outcome.

    Parameters
    ----------
    cohort : Cohort
    formula : str, predictor or learner
        Its columns are imputed, each from the others. Add to a formula any column that helps to predict them.
    imputations : int
        The number of copies.
    seed : int

    Returns
    -------
    Cohort
        Its `data` keeps the gaps, and `completed()` gives the copies.
    """
    require_cohort(cohort)
    require_count("imputations", imputations, 2, MOST_IMPUTATIONS)
    if not isinstance(formula, str):
        offers = capabilities(formula)
        if offers.columns is None:
            raise InputError(
                "subcal cannot tell which columns these predictions need. Impute them first, with "
                'analysis.impute(cohort, "age + sex"). Risks that are given for each patient need no imputation.'
            )
        formula = offers.formula
    # This refuses an unknown column, and the outcome as a covariate.
    usable_patients(cohort, formula, "multiple")
    return imputed(cohort, formula, imputations, require_count("seed", seed, 0))
