"""Posterior draws of regression coefficients under a horseshoe prior, which shrinks noise and spares large effects."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from analysis.model.solver.newton import DivergenceError

# The prior median of a kind's scale, on the cloglog scale. A sum of Cauchy terms grows with their number, so beyond
# some terms the scale falls in proportion. Otherwise many covariates would be off by the prior alone.
KIND_SCALE = 0.01
_TERMS_AT_FULL_SCALE = 15
# No coefficient's prior variance leaves this range. A standard deviation of 2 is a hazard ratio of 7.
_LEAST_VARIANCE = 1e-20
_MOST_VARIANCE = 4.0


class NormalLikelihood(NamedTuple):
    """A log-likelihood of the form score' beta - beta' information beta / 2."""

    score: np.ndarray
    information: np.ndarray


class Horseshoe:
    """A Gibbs sampler. Coefficients come in terms, and terms in kinds. The first coefficient is a level, and free.

    A coefficient of term j and kind k has the prior N(0, (lambda_j tau_k)^2). The term's own factor lambda_j is
    half-Cauchy with scale 1, and its kind's tau_k is half-Cauchy with scale KIND_SCALE or less. A half-Cauchy's
    square is inverse gamma given an auxiliary variable that is inverse gamma too, so each step is a standard draw.

    Parameters
    ----------
    term : array
        The term of each coefficient but the first, counted from 0.
    kind : array
        The kind of each term, counted from 0.
    rng : Generator

    References
    ----------
    Carvalho, Polson and Scott (2010), Biometrika 97, 465-480, for the prior, and Makalic and Schmidt (2016), IEEE
    Signal Processing Letters 23, 179-182, for the sampler; both as given in the manual of R's bvhar.
    """

    def __init__(self, term: np.ndarray, kind: np.ndarray, rng: np.random.Generator) -> None:
        self._term = term
        self._kind = kind
        self._rng = rng
        self._term_sizes = np.bincount(term, minlength=len(kind))
        self._kind_sizes = np.bincount(kind, self._term_sizes)
        self._is_of_kind = np.eye(len(self._kind_sizes) + 1)[np.append(0, kind[term] + 1)]
        self._kind_scales = KIND_SCALE * np.minimum(_TERMS_AT_FULL_SCALE / np.bincount(kind), 1)
        # The chain finds its way from large scales down to 0 more quickly than back.
        self._term_variance = np.ones(len(kind))
        self._kind_variance = np.full(len(self._kind_sizes), 0.1**2)

    @property
    def prior_variance(self) -> np.ndarray:
        """Of each coefficient, given the present scales."""
        by_term = self._term_variance * self._kind_variance[self._kind]
        shrunk = np.clip(by_term[self._term], _LEAST_VARIANCE, _MOST_VARIANCE)
        return np.append(_MOST_VARIANCE, shrunk)

    def draw(self, likelihood: NormalLikelihood, draws: int) -> np.ndarray:
        """The chain's next steps, draws x coefficients."""
        chain = np.empty((draws, len(likelihood.score)))
        for step in range(draws):
            beta = self._draw_normal(likelihood, self.prior_variance)
            beta = self._rescale_kinds(beta, likelihood)
            self._draw_scales(beta)
            chain[step] = beta
        return chain

    def _draw_normal(self, likelihood: NormalLikelihood, prior_variance: np.ndarray) -> np.ndarray:
        """From N(P^-1 score, P^-1), where the precision P = L L' is the information plus the prior's."""
        precision = likelihood.information + np.diag(1 / prior_variance)
        # It is symmetric, and its transpose has the memory layout that needs no copy.
        root, failed = lapack.dpotrf(precision.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise DivergenceError
        whitened, _ = lapack.dtrtrs(root, likelihood.score, lower=True)
        whitened += self._rng.standard_normal(len(whitened))
        draw, _ = lapack.dtrtrs(root, whitened, lower=True, trans=True)
        return draw

    def _rescale_kinds(self, beta: np.ndarray, likelihood: NormalLikelihood) -> np.ndarray:
        """Draw each tau_k anew with beta / tau_k held fixed, and so stretch all of a kind's coefficients at once.

        Given many small coefficients tau_k can hardly move, so without this step the chain would crawl. A Cauchy
        variable is normal given a variance that is inverse gamma, which makes this a small normal regression.
        """
        scale = np.sqrt(self._kind_variance)
        directions = self._is_of_kind * beta[:, None] / np.append(1, scale)
        directions[0, 0] = 1
        along = NormalLikelihood(likelihood.score @ directions, directions.T @ likelihood.information @ directions)
        variance = self._inverse_gamma(1, (self._kind_scales**2 + self._kind_variance) / 2)
        level_and_scales = self._draw_normal(along, np.append(_MOST_VARIANCE, variance))
        self._kind_variance = np.maximum(level_and_scales[1:] ** 2, _LEAST_VARIANCE)
        return directions @ level_and_scales

    def _draw_scales(self, beta: np.ndarray) -> None:
        squares = np.bincount(self._term, beta[1:] ** 2, len(self._kind))

        auxiliary = self._inverse_gamma(1, 1 + 1 / self._term_variance)
        scaled_squares = squares / self._kind_variance[self._kind]
        self._term_variance = self._inverse_gamma((self._term_sizes + 1) / 2, 1 / auxiliary + scaled_squares / 2)

        auxiliary = self._inverse_gamma(1, 1 / self._kind_scales**2 + 1 / self._kind_variance)
        scaled_squares = np.bincount(self._kind, squares / self._term_variance)
        self._kind_variance = self._inverse_gamma((self._kind_sizes + 1) / 2, 1 / auxiliary + scaled_squares / 2)

    def _inverse_gamma(self, shape: float | np.ndarray, scale: np.ndarray) -> np.ndarray:
        return scale / self._rng.standard_gamma(shape, len(scale))
