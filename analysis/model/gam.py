"""pygam's GAM, with subcal's links and safer steps. Only the pygam engine imports this, since pygam loads slowly."""

from typing import Any

import numpy as np
import pygam
from scipy import sparse

from analysis.model.solver.links import Link

_TOLERANCE = 1e-7
_SHORTEST_STEP = 1e-3
_SMALLEST_EIGENVALUE = 1e-8


class _PygamLink(pygam.links.Link):
    """One of subcal's links by pygam's names. pygam has no cloglog or probit link of its own."""

    def __init__(self, link: Link) -> None:
        super().__init__(name="subcal")
        self._link = link

    def link(self, mu: np.ndarray, dist: object) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self._link.predictor(mu)

    def mu(self, lp: np.ndarray, dist: object) -> np.ndarray:
        return np.clip(self._link.hazard(lp), 1e-100, 1 - 1e-15)

    def gradient(self, mu: np.ndarray, dist: object) -> np.ndarray:
        return 1 / self._link.density(self._link.predictor(mu))


class HazardGam(pygam.GAM):
    """A binomial GAM without an intercept. The overridden methods are called by pygam's fitting loop."""

    coef_: np.ndarray

    def __init__(self, terms: pygam.terms.TermList, link: Link) -> None:
        super().__init__(
            terms,
            distribution="binomial",
            link=_PygamLink(link),
            fit_intercept=False,
            tol=_TOLERANCE,
            callbacks=["diffs"],
        )
        self._hazard_link = link

    def has_converged(self) -> bool:
        return bool(self.logs_["diffs"][-1] < _TOLERANCE)

    def _on_loop_start(self, variables: dict[str, Any]) -> None:
        self._before_step = self.coef_

    def _on_loop_end(self, variables: dict[str, Any]) -> None:
        """Halve the step for as long as that helps. pygam's whole steps overshoot where hazards are large."""
        step = self.coef_ - self._before_step

        def loss(length: float) -> float:
            return self._penalised_loss(self._before_step + length * step, variables)

        length = 1.0
        while length > _SHORTEST_STEP and loss(length / 2) < loss(length) - 1e-10:
            length /= 2
        self.coef_ = self._before_step + length * step
        super()._on_loop_end(variables)

    def _penalised_loss(self, coefficients: np.ndarray, variables: dict[str, Any]) -> float:
        """Half the penalty less the log-likelihood. `variables` are those of pygam's loop, where E'E is the penalty."""
        predictor = variables["modelmat"] @ coefficients
        if_event = self._hazard_link.event(predictor)[0]
        if_no_event = self._hazard_link.no_event(predictor)[0]
        log_likelihood = variables["weights"] @ np.where(variables["Y"], if_event, if_no_event)
        penalty = np.sum((variables["E"] @ coefficients) ** 2)
        return float(penalty / 2 - log_likelihood)

    def _estimate_model_statistics(self, *_: object, **__: object) -> None:
        """Only the coefficients are wanted, so this work is saved."""

    def _cholesky(self, penalty: sparse.sparray, **_: object) -> np.ndarray:
        """A root of the penalty. Where a huge smoothing defeats its own, pygam would add a ridge that moves the fit."""
        eigenvalues, eigenvectors = np.linalg.eigh(penalty.toarray())
        roots = np.sqrt(np.maximum(eigenvalues, _SMALLEST_EIGENVALUE))
        return (eigenvectors * roots).T
