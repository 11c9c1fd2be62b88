"""Intervals cover, and tests reject, as often as they say.

Each count is set against the binomial range that holds it with probability 0.999. Run with -s to see the rates,
and set RENEWAL_HAWKES_FULL for ten times as many series.
"""

import os
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import renewal_hawkes as rh
from renewal_hawkes.inference.goodness import replicate_p_values
from renewal_hawkes.inference.resampling import _replicate

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.numerics.errors.RenewalHawkesWarning")
RENEWAL = rh.Model(rh.Weibull(0.7, 2), rh.Exponential(0.2), 0.5)
POISSON = replace(RENEWAL, immigration=rh.Exponential(2))
SERIES = 3000 if os.environ.get("RENEWAL_HAWKES_FULL") else 300


def assert_rate(name, hits, expected, variance_factor=1):
    "`variance_factor` widens the range where the threshold behind `hits` was itself simulated."
    count, mean = len(hits), len(hits) * expected
    ends = mean + np.sqrt(variance_factor) * (np.array(stats.binom.interval(0.999, count, expected)) - mean)
    print(f"\n{name}: {np.mean(hits):.1%} of {count}; allowed {ends[0] / count:.1%} to {ends[1] / count:.1%}", end="")
    assert ends[0] <= np.sum(hits) <= ends[1], name


def fits_of(model, end, count, seed):
    return rh.repeat(lambda rng: rh.fit(rh.simulate(model, end=end, seed=rng), init=model), count, seed, progress=False)


@pytest.fixture(scope="module")
def renewal_fits():
    return fits_of(RENEWAL, 600, SERIES, seed=1)


@pytest.fixture(scope="module")
def poisson_fits():
    return fits_of(POISSON, 500, SERIES, seed=2)


@pytest.mark.parametrize("name", RENEWAL.params)
def test_wald_intervals_cover(name, renewal_fits):
    limits = [fit.conf_int()[name] for fit in renewal_fits]
    assert_rate(f"Wald, {name}", [low < RENEWAL.params[name] < high for low, high in limits], 0.95)


def test_profile_intervals_cover(poisson_fits):
    limits = [rh.profile_interval(fit) for fit in poisson_fits[: SERIES // 2]]
    assert_rate("profile", [low < POISSON.branching_ratio < high for low, high in limits], 0.95)


def test_percentile_intervals_cover(poisson_fits):
    "At warp speed: one replicate for each fit, and their pooled errors in place of each fit's own."
    estimates = np.array([fit.model.branching_ratio for fit in poisson_fits])
    pairs = zip(poisson_fits, np.random.default_rng(4).spawn(SERIES), strict=True)
    again = [_replicate(fit, rng)[0].branching_ratio for fit, rng in pairs]
    low, high = np.quantile(again - estimates, [0.025, 0.975])
    assert_rate("percentile", (estimates + low < 0.5) & (0.5 < estimates + high), 0.95, variance_factor=2)


@pytest.mark.parametrize("role, law", [("immigration", rh.Weibull(1, 2)), ("offspring", rh.Weibull(1, 0.2))])
def test_wilks_rejects_five_percent(role, law, poisson_fits):
    tables = [rh.compare(fit, rh.fit(fit.events, init=replace(fit.model, **{role: law}))) for fit in poisson_fits]
    p_values = np.array([table["p_value"].iloc[1] for table in tables])
    assert not np.isnan(p_values).any()
    for level in (0.05, 0.5):
        assert_rate(f"Wilks at {level}, {role}", p_values < level, level)


def test_plain_tests_reject_five_percent_of_a_fixed_model(renewal_fits):
    tests = [rh.goodness_of_fit(RENEWAL, fit.events) for fit in renewal_fits]
    assert_rate("KS, true model", [test.ks_p_value < 0.05 for test in tests], 0.05)
    assert_rate("Ljung-Box, true model", [test.ljung_box_p_value < 0.05 for test in tests], 0.05)


def test_bootstrap_tests_reject_five_percent_of_fitted_models(renewal_fits):
    "The warp-speed method: one replicate for each fit, pooled for the critical value, which doubles the variance."
    tests = [rh.goodness_of_fit(fit) for fit in renewal_fits]
    observed = np.array([(test.ks_p_value, test.ljung_box_p_value) for test in tests])
    pairs = zip(renewal_fits, np.random.default_rng(3).spawn(len(tests)), strict=True)
    replicates = [replicate_p_values(fit.model, [fit.events], fit, rng) for fit, rng in pairs]
    for level in (0.05, 0.5):  # the middle shows a missing allowance for estimation far more sharply than the tail
        rejected = observed < np.quantile(replicates, level, axis=0)
        assert_rate(f"bootstrap KS at {level}", rejected[:, 0], level, variance_factor=2)
        assert_rate(f"bootstrap Ljung-Box at {level}", rejected[:, 1], level, variance_factor=2)
    assert np.mean([test.ks_p_value < 0.5 for test in tests]) < 0.25  # what the bootstrap corrects
