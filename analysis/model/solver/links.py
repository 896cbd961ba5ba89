"""The three links, with the derivatives that Newton's method needs."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

# A person-period's log-likelihood, its derivative in the predictor, and minus its second derivative.
Terms = tuple[np.ndarray, np.ndarray, np.ndarray]


def safe_exp(predictor: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(np.maximum(predictor, -300), 300))


class Link(ABC):
    @abstractmethod
    def hazard(self, predictor: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def predictor(self, hazard: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def density(self, predictor: np.ndarray) -> np.ndarray:
        """The derivative of the hazard in the predictor."""

    @abstractmethod
    def no_event(self, predictor: np.ndarray) -> Terms: ...

    def hazard_of_sum(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For patients against periods, a link may take exp once for each and not for every pair."""
        return self.hazard(first + second)

    def no_event_of_sum(self, first: np.ndarray, second: np.ndarray) -> Terms:
        return self.no_event(first + second)

    def expected_of_sum(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.expected(first + second)

    def event(self, predictor: np.ndarray) -> Terms:
        """For a symmetric link, the mirror image of no event."""
        value, score, information = self.no_event(-predictor)
        return value, -score, information

    def expected(self, predictor: np.ndarray) -> np.ndarray:
        """The expected information."""
        return -self.event(predictor)[1] * self.no_event(predictor)[1]


class Cloglog(Link):
    def hazard(self, predictor: np.ndarray) -> np.ndarray:
        return -np.expm1(-safe_exp(predictor))

    def hazard_of_sum(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        values = -safe_exp(first) * safe_exp(second)
        return np.negative(np.expm1(values, out=values), out=values)

    def predictor(self, hazard: np.ndarray) -> np.ndarray:
        return np.log(-np.log1p(-hazard))

    def density(self, predictor: np.ndarray) -> np.ndarray:
        rate = safe_exp(predictor)
        return rate * np.exp(-rate)

    def no_event(self, predictor: np.ndarray) -> Terms:
        rate = safe_exp(predictor)
        return -rate, -rate, rate

    def event(self, predictor: np.ndarray) -> Terms:
        rate = safe_exp(predictor)
        hazard = -np.expm1(-rate)
        score = rate * (1 - hazard) / hazard
        return np.log(hazard), score, score * (score + rate - 1)

    def expected(self, predictor: np.ndarray) -> np.ndarray:
        rate = safe_exp(predictor)
        return rate * rate / np.expm1(np.minimum(rate, 700))


class Logit(Link):
    def hazard(self, predictor: np.ndarray) -> np.ndarray:
        odds = safe_exp(predictor)
        return odds / (1 + odds)

    def predictor(self, hazard: np.ndarray) -> np.ndarray:
        return np.log(hazard / (1 - hazard))

    def density(self, predictor: np.ndarray) -> np.ndarray:
        odds = safe_exp(predictor)
        return odds / (1 + odds) ** 2

    def no_event(self, predictor: np.ndarray) -> Terms:
        odds = safe_exp(predictor)
        survival = 1 / (1 + odds)
        hazard = odds * survival
        return -np.log1p(odds), -hazard, hazard * survival

    def no_event_of_sum(self, first: np.ndarray, second: np.ndarray) -> Terms:
        minus_odds = -safe_exp(first) * safe_exp(second)
        survival = 1 / (1 - minus_odds)
        score = minus_odds * survival
        return np.log(survival), score, -score * survival

    def expected_of_sum(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        odds = safe_exp(first) * safe_exp(second)
        return odds / (1 + odds) / (1 + odds)


class Probit(Link):
    def hazard(self, predictor: np.ndarray) -> np.ndarray:
        return special.ndtr(predictor)

    def predictor(self, hazard: np.ndarray) -> np.ndarray:
        return special.ndtri(hazard)

    def density(self, predictor: np.ndarray) -> np.ndarray:
        return np.exp(-(predictor**2) / 2) / np.sqrt(2 * np.pi)

    def no_event(self, predictor: np.ndarray) -> Terms:
        value = special.log_ndtr(-predictor)
        mills = np.exp(-(predictor**2) / 2 - value) / np.sqrt(2 * np.pi)
        return value, -mills, mills * (mills - predictor)


LINKS: dict[str, Link] = {"cloglog": Cloglog(), "logit": Logit(), "probit": Probit()}
