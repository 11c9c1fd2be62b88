"""Intervals cover, and tests reject, as often as they say.

Each count is set against the binomial range that holds it with probability 0.999. Run with -s to see the rates,
and set RENEWAL_HAWKES_FULL for ten times as many series.
"""

import os
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

import renewal_hawkes as rh
from renewal_hawkes.inference.excitation_tests import excitation_tests
from renewal_hawkes.inference.goodness import replicate_p_values
from renewal_hawkes.inference.resampling import _replicate
from renewal_hawkes.likelihood.checks import residual_checks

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


def rounded(events, step):
    return rh.Events(np.round(events.times / step) * step, start=0, end=events.duration, resolution=step)


def assert_at_most(name, hits, level):
    most = stats.binom.ppf(0.999, len(hits), level)
    print(f"\n{name}: {np.mean(hits):.1%} of {len(hits)}; allowed up to {most / len(hits):.1%}", end="")
    assert np.sum(hits) <= most, name


def test_summaries_reject_true_models_no_more_often_than_stated(renewal_fits, poisson_fits):
    for name, fits in {"renewal": renewal_fits, "Poisson": poisson_fits}.items():
        assert_at_most(f"summary, {name}", ["rejected" in fit.summary() for fit in fits], 0.05)


TWO_TYPES = rh.MultiModel(["a", "b"], rh.Weibull(0.7, 2), rh.Exponential(0.2), [[0.3, 0.3], [0, 0.3]])
MARKED = rh.Model(rh.Weibull(2, 2), rh.Omori(0.05, 0.5), 0.5, rh.ExponentialFertility(1.0, np.linspace(0, 3, 31)))
OBSERVED = {
    "short": (RENEWAL, lambda draw: draw(n=25)),
    "marks and a history": (MARKED, lambda draw: draw(end=200).select(fit_from=50)),
    "trend": (replace(RENEWAL, trend=rh.Baseline.from_grid([0, 100, 300], [0.3, 2, 1])), lambda draw: draw(end=300)),
    "types": (TWO_TYPES, lambda draw: draw(end=200)),
    "short windows": (RENEWAL, lambda draw: [draw(end=10) for _ in range(8)]),
}


@pytest.mark.parametrize("model, observe", OBSERVED.values(), ids=OBSERVED)
def test_checks_hold_their_level_at_the_true_parameters(model, observe, request):
    "The harder case: estimated parameters bend the model towards the data, and so towards passing."

    def rejected(rng):
        return residual_checks(model, observe(partial(rh.simulate, model, seed=rng))).rejected

    assert_at_most(f"checks, {request.node.callspec.id}", rh.repeat(rejected, SERIES, 5, progress=False), 0.05)


@pytest.mark.parametrize("shape", [0.5, 2])
def test_no_excitation_is_rejected_no_more_often_than_stated(shape):
    "The delay is free to find a pattern, which the plain χ² law does not allow for."
    model = rh.Model(rh.Weibull(shape, 1), rh.Exponential(1), 0)
    fits = rh.repeat(lambda rng: rh.fit(rh.simulate(model, n=300, seed=rng)), SERIES // 15, 6, progress=False)
    assert_at_most(f"excitation, shape {shape}", [excitation_tests(fit)["excites"].iloc[0] for fit in fits], 0.05)
    assert_at_most(f"0 left out, shape {shape}", [fit.conf_int()["branching_ratio"][0] > 0 for fit in fits], 0.05)


@pytest.mark.skipif(not os.environ.get("RENEWAL_HAWKES_FULL"), reason="slow; set RENEWAL_HAWKES_FULL")
def test_wilks_is_near_its_level_under_a_smooth_trend():
    model = replace(POISSON, trend=rh.Baseline(lambda t: np.exp(np.sin(t / 100))))

    def p_value(rng):
        events = rh.simulate(model, end=800, seed=rng)
        return rh.compare(*(rh.fit(events, law, trend="smooth") for law in ("poisson", "weibull")))["p_value"].iloc[1]

    p_values = np.array(rh.repeat(p_value, SERIES // 15, 7, progress=False))
    for level in (0.05, 0.5):
        assert_rate(f"Wilks at {level}, smooth trend", p_values < level, level)


@pytest.mark.skipif(not os.environ.get("RENEWAL_HAWKES_FULL"), reason="slow; set RENEWAL_HAWKES_FULL")
def test_summaries_of_rounded_fits_hold_their_level():
    def rejected(rng):
        return rh.fit(rounded(rh.simulate(RENEWAL, end=400, seed=rng), 0.25)).checks.rejected

    assert_at_most("summary, rounded", rh.repeat(rejected, SERIES // 30, 8, progress=False), 0.05)
