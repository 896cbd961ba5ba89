"""Centres or clusters whose patients share a level of risk that no column explains: a frailty."""

import numpy as np
from scipy import sparse

from analysis.measures.form.horseshoe import NormalLikelihood


class GroupSums:
    """Each group's residual r and information m, from each patient's `scores` and `information` on a shift.

    If the groups' levels vary with variance v, two patients of one group have E(r_i r_j) = v m_i m_j. Summing both
    sides over all such pairs gives the moment estimate of v, which is `variance`.
    """

    def __init__(self, group: np.ndarray, scores: np.ndarray, information: np.ndarray) -> None:
        self.group = np.unique(group, return_inverse=True)[1]
        self._patient_information = information
        self.residual = np.bincount(self.group, scores)
        self.information = np.bincount(self.group, information)
        residual_products = self.residual @ self.residual - scores @ scores
        information_products = self.information @ self.information - information @ information
        self.variance = max(residual_products / information_products, 0) if information_products > 1e-9 else 0.0

    @property
    def _shrinkage(self) -> np.ndarray:
        return self.variance / (1 + self.variance * self.information)

    def frailties(self) -> np.ndarray:
        """Each group's observed over expected events, shrunk towards 1: 1 + v r / (1 + v m)."""
        return np.maximum(1 + self._shrinkage * self.residual, 1e-3)

    def integrated_out(self, likelihood: NormalLikelihood, design: np.ndarray, beta: np.ndarray) -> NormalLikelihood:
        """A likelihood that was expanded at `beta`, with a normal random intercept for each group integrated out.

        With s the sum of information x design over a group, and k = v / (1 + v m), each group takes k s s' from the
        information and k s (r + s' beta) from the score.
        """
        patients = np.arange(len(self.group))
        membership = sparse.csr_array((self._patient_information, (self.group, patients)))
        sums = membership @ design
        shrunk = sums.T * self._shrinkage
        score = likelihood.score - shrunk @ (self.residual + sums @ beta)
        return NormalLikelihood(score, likelihood.information - shrunk @ sums)
