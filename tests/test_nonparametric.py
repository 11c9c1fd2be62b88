"""The EM algorithms with histograms, kernel estimates and time-varying backgrounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import renewal_hawkes as rh

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.RenewalHawkesWarning", "error::RuntimeWarning")
SINUSOID = rh.Baseline(lambda t: 1.5 + np.sin(2 * np.pi * t / 250))
EDGES = np.linspace(0, 15, 3001)
HUMPS = 0.5 * np.diff(rh.Gamma(6, 0.15).cdf(EDGES)) + 0.5 * np.diff(rh.Gamma(60, 0.1).cdf(EDGES))
METHODS = ["complete-em", "semi-complete-em"]


@pytest.mark.parametrize("law", [rh.Exponential(1), rh.Histogram(EDGES, HUMPS / HUMPS.sum())], ids=repr)
def test_the_kde_recovers_the_offspring_density(law):
    fit = rh.fit(rh.simulate(rh.Model(rh.Weibull(0.75, 4), law, 0.6), n=20_000, seed=0), offspring="kde")
    lags = np.linspace(0, max(fit.model.offspring.edges[-1], 20), 20_001)
    assert fit.converged and abs(fit.params["branching_ratio"] - 0.6) < 0.05
    assert np.abs(np.diff(fit.model.offspring.cdf(lags) - law.cdf(lags))).sum() < 0.15
    assert_allclose(fit.model.offspring.pdf(1e-9), law.pdf(1e-9), atol=0.2)


def test_the_kde_follows_a_tail_over_decades():
    law = rh.Omori(0.001, 0.5)
    fit = rh.fit(rh.simulate(rh.Model(rh.Exponential(100), law, 0.6), n=5000, seed=0), "poisson", "kde")
    lags = np.geomspace(1e-4, 10, 6)
    assert_allclose(fit.model.offspring.cdf(lags), law.cdf(lags), atol=1.95 / np.sqrt(3000))  # KS at 0.1%


@pytest.mark.parametrize("ratio", [0.1, 0.5, 0.9])
def test_the_kde_background_on_the_papers_sinusoid(ratio):
    truth = rh.Model(SINUSOID, rh.Exponential(0.1), ratio)
    fits = [rh.fit(rh.simulate(truth, end=250, seed=seed), "kde") for seed in range(7)]
    assert np.median([abs(fit.params["branching_ratio"] - ratio) for fit in fits]) < 0.07
    for fit in fits:
        immigrants = rh.em_weights(fit.model, fit.events).immigrant.sum()
        assert fit.converged and 3 <= fit.dof < 30
        assert_allclose(fit.model.immigration.integral(250), immigrants, rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("spacing", ["log", "even"])
def test_histogram_em_is_monotone_and_ends_at_a_maximum(method, spacing):
    events = rh.simulate(rh.Model(rh.Weibull(0.7, 5), rh.Exponential(1), 0.5), n=600, seed=0)
    fit = rh.fit(events, offspring="histogram", method=method, bins=5, spacing=spacing, memory=4, tol=1e-8)
    law = fit.model.offspring
    assert fit.converged and np.all(np.diff(fit.trace.loglik) >= 0) and fit.dof == 7
    assert np.allclose(np.diff(law.edges), 0.8) == (spacing == "even")
    assert fit.trace.offspring_density([0.1, 1]).shape == (len(fit.trace), 2)
    rng, free = np.random.default_rng(0), fit.model.coordinates()
    assert (
        max(rh.loglik(fit.model.with_coordinates(free + rng.normal(0, 1e-3, 8)), events) for _ in range(20))
        < fit.loglik
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_given_baseline_is_fitted_in_level(method):
    events = rh.simulate(rh.Model(SINUSOID, rh.Exponential(0.1), 0.5), end=250, seed=0)
    start, best = rh.Model(SINUSOID, rh.Exponential(0.5), 0.2), rh.fit(events, SINUSOID)
    assert abs(best.params["immigration.level"] - 1) < 3.3 * best.stderr["immigration.level"]
    assert_allclose(rh.fit(events, method=method, init=start).loglik, best.loglik, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weights", ["exact", "paper"])
@pytest.mark.parametrize(
    ("immigration", "offspring"), [("kde", "omori"), ("kde", "kde"), ("poisson", "histogram"), ("gamma", "kde")]
)
def test_every_combination_with_marks_and_several_realisations(method, weights, immigration, offspring):
    truth = rh.Model(rh.Exponential(5), rh.Exponential(0.1), 0.5, rh.ExponentialFertility(1, [0, 0, 1, 2]))
    series = [rh.simulate(truth, end=end, seed=end) for end in (600, 400)] + [rh.Events([], 0, 3, marks=[])]
    widths = {"immigration_bandwidth": 200} if immigration == "kde" else {}
    widths |= {"offspring_bandwidth": 0.4} if offspring == "kde" else {"bins": 6} if offspring == "histogram" else {}
    memory = None if offspring == "omori" else 0.8
    fit = rh.fit(series, immigration, offspring, method, weights, max_iter=30, memory=memory, **widths)
    assert_allclose(fit.loglik, rh.loglik(fit.model, series), atol=1e-8)
    assert abs(fit.params["branching_ratio"] - 0.5) < 3.3 * np.sqrt(0.5 / fit.n)
    assert len(rh.simulate(fit.model, n=50, seed=0)) == 50


def test_a_nonparametric_fit_says_when_it_finds_no_children():
    assert any("elf-excitation" in warning for warning in rh.fit(np.arange(200.0), "kde").warnings)


def test_resampling_is_seeded():
    events = rh.simulate(rh.Model(rh.Weibull(0.7, 5), rh.Exponential(1), 0.5), n=500, seed=0)
    options = {"offspring": "kde", "offspring_bandwidth": 0.4, "memory": 6, "resample": True}
    first, again, other = (rh.fit(events, seed=seed, **options) for seed in (1, 1, 2))
    assert first.converged and first.loglik == again.loglik != other.loglik


def test_the_papers_stopping_rule():
    events = rh.simulate(rh.Model(rh.Weibull(0.7, 5), rh.Exponential(1), 0.5), n=300, seed=0)
    fit = rh.fit(events, weights="paper", stop="paper", starts=1)
    moves = fit.trace.params.diff().abs().sum(axis=1).rolling(3).sum()
    assert fit.converged and moves.iloc[-1] < 1e-6 <= moves.iloc[-2]


def test_step_fertility_in_all_estimators():
    truth = rh.Model(rh.Weibull(0.8, 9), rh.Exponential(0.3), 0.5, rh.StepFertility([1, 2], [1, 6, 2], [0, 0, 1, 2]))
    events = rh.simulate(truth, n=1500, seed=0)
    best = rh.fit(events, fertility="steps")
    for name, value in truth.params.items():
        assert abs(best.params[name] - value) < 3.5 * best.stderr[name]
    flat = rh.Model(rh.Weibull(1, 5), rh.Exponential(1), 0.3)
    for method in METHODS:
        assert_allclose(rh.fit(events, method=method, init=flat, fertility="steps").loglik, best.loglik, atol=1e-4)
