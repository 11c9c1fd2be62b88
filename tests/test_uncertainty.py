"""Standard errors against second differences of log L, which share no code with the fit's own curvature."""

import itertools
import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import renewal_hawkes as rh
from renewal_hawkes.fitting.uncertainty import radius_error

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.RenewalHawkesWarning")

STEP = 1e-3
# The fit differences its gradient, and these tests difference log L. Both err by far less than this, while a
# missing term or a wrong scale changes an error by tens of percent.
CLOSE = 0.01


def inverse_curvature(function, size):
    "The inverse of minus the Hessian of `function` at 0."
    steps, hessian = STEP * np.eye(size), np.zeros((size, size))
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        along, across = steps[i] + steps[j], steps[i] - steps[j]
        difference = function(along) + function(-along) - function(across) - function(-across)
        hessian[i, j] = hessian[j, i] = difference / (4 * STEP**2)
    return np.linalg.inv(-hessian)


def slopes_of(function, model):
    "Derivatives of `function(model)` (columns) in the coordinates (rows)."
    point = model.coordinates()

    def at(shift):
        return np.atleast_1d(function(model.with_coordinates(point + shift)))

    return np.array([at(shift) - at(-shift) for shift in 1e-5 * np.eye(len(point))]) / 2e-5


@cache
def numerical_covariance(fit):
    "The covariance of the coordinates, from `rh.loglik` less any penalty. Those of fixed parameters are held."
    point = fit.model.coordinates()
    held = slopes_of(lambda model: [model.params[name] for name in fit.fixed], fit.model)
    moving = np.eye(len(point))[~(np.abs(held) > 1e-6).any(axis=1)]

    def objective(shift):
        model = fit.model.with_coordinates(point + shift @ moving)
        return rh.loglik(model, fit.events) - sum(stream.penalty for stream in model.streams)

    return moving.T @ inverse_curvature(objective, len(moving)) @ moving


def delta_errors(function, fit):
    slopes = slopes_of(function, fit.model)
    return np.sqrt(np.diag(slopes.T @ numerical_covariance(fit) @ slopes))


WAITS, DELAYS = rh.Weibull(0.7, 2), rh.Exponential(0.1)
PLAIN = rh.Model(WAITS, DELAYS, 0.5)
DRIFTING = rh.Model(WAITS, DELAYS, 0.4, trend=rh.Baseline(lambda t: np.exp(np.sin(t / 60))))
MATRIX = [[0.4, 0.15], [0.5, 0.2]]  # with these waits, type a is over twice as common as b
TYPES = rh.MultiModel(["a", "b"], [rh.Weibull(0.8, 1), rh.Weibull(1.5, 6)], DELAYS, MATRIX)
RAIN = pd.Series(5 + 20 * np.sin(np.arange(0, 500, 10) / 60), np.arange(0, 500, 10), name="rain")
SIMPLE = {"immigration": "weibull", "offspring": "exponential"}


def one_series(model):
    return rh.simulate(model, end=500, seed=0)


def with_history(model):
    return one_series(model).select(fit_from=150)


def realisations(model):
    return [rh.simulate(model, end=end, seed=end) for end in (60, 140, 300)]


def laws(waits, delays):
    return rh.Model(waits, delays, 0.5), one_series, {"immigration": waits, "offspring": delays}


CASES = {
    "Weibull, exponential": laws(WAITS, DELAYS),
    "Poisson, Omori": laws(rh.Exponential(2), rh.Omori(0.05, 1.0)),
    "gamma, Omori-Utsu": laws(rh.Gamma(3, 0.7), rh.OmoriUtsu(0.02, 1.5)),
    "log-normal, Weibull": laws(rh.LogNormal(0.5, 2), rh.Weibull(0.8, 0.1)),
    "inverse Gaussian, gamma": laws(rh.InverseGaussian(2, 5), rh.Gamma(2, 0.05)),
    "Weibull, log-normal": laws(rh.Weibull(2, 2), rh.LogNormal(0.7, 0.1)),
    "Weibull, mixture": laws(rh.Weibull(3, 2), rh.ExponentialMixture([0.5, 0.5], [0.01, 0.3])),
    "step and covariate": (DRIFTING, one_series, {"trend": rh.Trend(steps=[190], covariates=RAIN)}),
    "history": (PLAIN, with_history, {}),
    "realisations": (PLAIN, realisations, {}),
    "fixed shape": (PLAIN, one_series, {"fixed": {"immigration.shape": 0.8}}),
    "fixed ratio": (PLAIN, one_series, {"fixed": {"branching_ratio": 0.45}}),
    "types": (TYPES, one_series, {}),
    "types, delays by pair": (TYPES, with_history, {"delays": "pair"}),
    "types, fixed entry": (TYPES, realisations, {"fixed": {"branching[b,a]": 0.45}}),
    "types, step": (TYPES, one_series, {"immigration": "poisson", "trend": rh.Trend(steps=[190])}),
}


@cache
def fitted(case):
    model, observe, options = CASES[case]
    return rh.fit(observe(model), **SIMPLE | options)


@pytest.mark.parametrize("case", CASES)
def test_errors_are_those_of_the_numerical_hessian(case):
    fit = fitted(case)
    expected = numerical_covariance(fit)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert (np.abs(fit.covariance - expected) <= 2 * CLOSE * scale).all()
    free = [name for name in fit.params if name not in fit.fixed]
    errors = delta_errors(lambda model: [model.params[name] for name in free], fit)
    assert_allclose([fit.stderr[name] for name in free], errors, rtol=CLOSE, equal_nan=False)
    assert all(math.isnan(fit.stderr[name]) for name in fit.fixed)


@pytest.mark.parametrize("case", [case for case in CASES if "types" in case])
def test_the_error_of_the_spectral_radius(case):
    fit = fitted(case)
    (expected,) = delta_errors(lambda model: np.abs(np.linalg.eigvals(model.branching)).max(), fit)
    assert radius_error(fit) == pytest.approx(expected, rel=CLOSE)


@pytest.mark.parametrize(("case", "label"), [("step and covariate", None), ("types, step", "b"), ("smooth", None)])
def test_the_band_of_a_trend(case, label):
    fit = rh.fit(one_series(DRIFTING).select(end=200), trend="smooth") if case == "smooth" else fitted(case)
    times = np.array([20.0, 110, 195])
    errors = delta_errors(lambda model: np.log(model.streams[-1].trend(times)), fit)
    band = fit.trend_band(times, 0.9, label)
    for ratio in (band["high"] / band["estimate"], band["estimate"] / band["low"]):
        assert_allclose(np.log(ratio), stats.norm.ppf(0.95) * errors, rtol=CLOSE, equal_nan=False)


@pytest.mark.parametrize("offspring", ["omori", "omori-utsu"])
def test_the_errors_of_etas_are_those_of_its_own_likelihood(offspring):
    fertility = rh.ExponentialFertility(1.0, np.linspace(3, 6, 31))
    events = one_series(rh.Model(rh.Exponential(2.5), rh.Omori(0.05, 0.7), 0.5, fertility))
    table = rh.fit(events, "poisson", offspring).etas(3.5)
    estimate, times = table["estimate"].to_numpy(), events.times
    child, parent = np.tril_indices(len(times), -1)

    def loglik(shift):
        mu, k, c, alpha, p = estimate * (1 + shift)
        sizes = k * np.exp(alpha * (events.marks - 3.5))
        rates = mu + np.bincount(child, sizes[parent] * (times[child] - times[parent] + c) ** -p)
        children = sizes @ (c ** (1 - p) - (events.duration - times + c) ** (1 - p)) / (p - 1)
        return np.log(rates).sum() - mu * events.duration - children

    errors = estimate * np.sqrt(np.diag(inverse_curvature(loglik, 5)))
    assert_allclose(table["stderr"], errors, rtol=CLOSE, equal_nan=False)


def test_a_forecast_draws_the_parameters_of_each_type_by_themselves():
    "The log of a Poisson rate from n events has the variance 1 / n, and a future count with mean m adds 1 / m."
    model = rh.MultiModel(["a", "b"], [rh.Exponential(10), rh.Exponential(2.5)], DELAYS, np.zeros((2, 2)))
    events, paths, longer = one_series(model), 200, 10
    fit = rh.fit(events, "poisson", fixed={name: 0 for name in model.params if name.startswith("branching")})
    future = rh.forecast(fit, horizon=longer * events.duration, seed=0, paths=paths, uncertainty=True)
    logs = np.log([future.by_type[label].counts for label in "ab"])
    assert abs(np.corrcoef(logs)[0, 1]) < 3.3 / math.sqrt(paths)
    variances = (1 + 1 / longer) / np.bincount(events.type_codes)
    low, high = stats.chi2.interval(0.999, paths - 1)
    squares = paths * logs.var(axis=1) / variances
    assert ((low < squares) & (squares < high)).all()
