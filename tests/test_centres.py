"""Random-effects pooling against metafor and metamisc, and studies of centres with a known truth."""

import numpy as np
import pandas as pd
from helpers import SHARED, needs_shared
from numpy.testing import assert_allclose
from scipy import special, stats

from analysis.measures.pooling import pool


def test_equal_variances_pool_to_the_t_interval():
    estimates = np.array([0.1, 0.9, -0.4, 0.5, 1.4])
    pooled, spread = pool(estimates, np.full(5, 0.04)), estimates.var(ddof=1)
    assert_allclose([pooled.lower, pooled.upper], stats.ttest_1samp(estimates, 0).confidence_interval())
    assert_allclose(pooled.tau**2, spread - 0.04, rtol=1e-6)
    assert_allclose(pooled.prediction_upper, 0.5 + stats.t.ppf(0.975, 3) * np.sqrt(1.2 * spread - 0.04), rtol=1e-6)


def test_unequal_variances_pool_as_in_metafor():
    # rma(yi, vi, method = "REML", test = "knha")
    pooled = pool(np.array([0.1, 0.9, -0.4, 0.5, 1.4]), np.array([0.01, 0.2, 0.05, 0.1, 0.6]))
    expected = [0.298652, -0.464951, 1.062254, 0.477274, 0.013310]
    assert_allclose([pooled.estimate, pooled.lower, pooled.upper, pooled.tau, pooled.p_value], expected, atol=2e-5)


@needs_shared
def test_euroscore_pools_as_in_metamisc():
    studies = pd.read_csv(SHARED / "data/euroscore.csv")
    c, events, patients = studies["c.index"], studies["n.events"], studies["n"]
    half = patients / 2 - 1
    newcombe = c * (1 - c) * (1 + half * (1 - c) / (2 - c) + half * c / (1 + c)) / (events * (patients - events))
    width = special.logit(studies["c.index.95CIu"]) - special.logit(studies["c.index.95CIl"])
    error = (studies["se.c.index"] / (c * (1 - c))).fillna(width / 3.92).fillna(newcombe**0.5 / (c * (1 - c)))
    pooled = pool(special.logit(c).to_numpy(), error.to_numpy() ** 2)
    assert_allclose(special.expit(pooled[:5]), [0.7889, 0.7649, 0.8110, 0.6793, 0.8683], atol=1e-4)
    pooled = pool(np.log(events / studies["e.events"]).to_numpy(), (1 / events - 1 / patients).to_numpy())
    assert_allclose(np.exp(pooled[:5]), [1.1076, 0.8999, 1.3632, 0.4295, 2.8561], atol=1e-4)
