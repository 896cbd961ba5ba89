"""The three links, with the derivatives that Newton's method needs."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

# The product of two such exponentials is still finite.
LARGEST_EXPONENT = 300
# Just below the point at which exp overflows.
_LARGEST_RATE = 700


class Terms(NamedTuple):
    """A person-period's log-likelihood, its derivative in the linear predictor, and minus its second derivative."""

    value: np.ndarray
    score: np.ndarray
    information: np.ndarray


def safe_exp(predictor: np.ndarray) -> np.ndarray:
    """The exponential, kept away from 0 and from infinity."""
    return np.exp(np.minimum(np.maximum(predictor, -LARGEST_EXPONENT), LARGEST_EXPONENT))


class Link(ABC):
    """The hazard λ = h(η) as a function of the linear predictor η, where h is a distribution function.

    A method that ends in `_of_sum` takes η as the sum of a column of patients and a row of periods. A link can then
    take one exponential for each patient and each period, and not one for each pair.

    References
    ----------
    Berger and Schmid, arXiv:2001.11240, equation (5).
    """

    @abstractmethod
    def hazard(self, predictor: np.ndarray) -> np.ndarray:
        """h(η)."""

    @abstractmethod
    def predictor(self, hazard: np.ndarray) -> np.ndarray:
        """The inverse of h."""

    @abstractmethod
    def density(self, predictor: np.ndarray) -> np.ndarray:
        """The derivative h'(η)."""

    @abstractmethod
    def no_event(self, predictor: np.ndarray) -> Terms:
        """log(1 - h(η)) and its derivatives."""

    def event(self, predictor: np.ndarray) -> Terms:
        """log h(η) and its derivatives. For a symmetric link, h(η) = 1 - h(-η)."""
        mirrored = self.no_event(-predictor)
        return Terms(mirrored.value, -mirrored.score, mirrored.information)

    def expected(self, predictor: np.ndarray) -> np.ndarray:
        """The expected information h'² / (h (1 - h)), which is minus the product of the two outcomes' scores."""
        return -self.event(predictor).score * self.no_event(predictor).score

    def hazard_of_sum(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.hazard(first + second)

    def no_event_of_sum(self, first: np.ndarray, second: np.ndarray) -> Terms:
        return self.no_event(first + second)

    def expected_of_sum(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.expected(first + second)


class Cloglog(Link):
    """h(η) = 1 - exp(-m), with the rate m = exp(η). This gives Fine and Gray's model in discrete time."""

    def hazard(self, predictor: np.ndarray) -> np.ndarray:
        return -np.expm1(-safe_exp(predictor))

    def predictor(self, hazard: np.ndarray) -> np.ndarray:
        return np.log(-np.log1p(-hazard))

    def density(self, predictor: np.ndarray) -> np.ndarray:
        rate = safe_exp(predictor)
        return rate * np.exp(-rate)

    def no_event(self, predictor: np.ndarray) -> Terms:
        """log(1 - h) = -m, which is its own derivative."""
        rate = safe_exp(predictor)
        return Terms(value=-rate, score=-rate, information=rate)

    def event(self, predictor: np.ndarray) -> Terms:
        """log h has the score s = m (1 - h) / h and the information s (s + m - 1)."""
        rate = safe_exp(predictor)
        hazard = -np.expm1(-rate)
        score = rate * (1 - hazard) / hazard
        return Terms(np.log(hazard), score, score * (score + rate - 1))

    def expected(self, predictor: np.ndarray) -> np.ndarray:
        """m² / (exp(m) - 1)."""
        rate = safe_exp(predictor)
        return rate * rate / np.expm1(np.minimum(rate, _LARGEST_RATE))

    def hazard_of_sum(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        # In place, since this table is the largest array of a validation.
        table = -safe_exp(first) * safe_exp(second)
        np.expm1(table, out=table)
        return np.negative(table, out=table)


class Logit(Link):
    """h(η) = o / (1 + o), with the odds o = exp(η). Observed and expected information are both h (1 - h)."""

    def hazard(self, predictor: np.ndarray) -> np.ndarray:
        odds = safe_exp(predictor)
        return odds / (1 + odds)

    def predictor(self, hazard: np.ndarray) -> np.ndarray:
        return np.log(hazard / (1 - hazard))

    def density(self, predictor: np.ndarray) -> np.ndarray:
        odds = safe_exp(predictor)
        return odds / (1 + odds) ** 2

    def no_event(self, predictor: np.ndarray) -> Terms:
        """log(1 - h) = -log(1 + o), with the score -h."""
        odds = safe_exp(predictor)
        survival = 1 / (1 + odds)
        hazard = odds * survival
        return Terms(-np.log1p(odds), -hazard, hazard * survival)

    def no_event_of_sum(self, first: np.ndarray, second: np.ndarray) -> Terms:
        minus_odds = -safe_exp(first) * safe_exp(second)
        survival = 1 / (1 - minus_odds)
        score = minus_odds * survival
        return Terms(np.log(survival), score, -score * survival)

    def expected_of_sum(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        odds = safe_exp(first) * safe_exp(second)
        return odds / (1 + odds) / (1 + odds)


class Probit(Link):
    """h(η) = Φ(η), the standard normal distribution function, with the density φ."""

    def hazard(self, predictor: np.ndarray) -> np.ndarray:
        return special.ndtr(predictor)

    def predictor(self, hazard: np.ndarray) -> np.ndarray:
        return special.ndtri(hazard)

    def density(self, predictor: np.ndarray) -> np.ndarray:
        return np.exp(-(predictor**2) / 2) / np.sqrt(2 * np.pi)

    def no_event(self, predictor: np.ndarray) -> Terms:
        """log Φ(-η) has the score -r and the information r (r - η), with the inverse Mills ratio r = φ(η) / Φ(-η)."""
        value = special.log_ndtr(-predictor)
        inverse_mills = np.exp(-(predictor**2) / 2 - value) / np.sqrt(2 * np.pi)
        return Terms(value, -inverse_mills, inverse_mills * (inverse_mills - predictor))


LINKS: dict[str, Link] = {"cloglog": Cloglog(), "logit": Logit(), "probit": Probit()}
