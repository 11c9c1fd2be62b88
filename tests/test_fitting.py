"""Maximum likelihood on real, simulated and awkward data."""

import dataclasses
import json
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import renewal_hawkes as rh

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.RenewalHawkesWarning", "error::RuntimeWarning")
TRUTH = rh.Model(rh.Weibull(0.6, 4), rh.Exponential(0.5), 0.5)


@pytest.fixture(scope="module")
def tohoku(shared):
    case = json.loads((shared / "reference/real.json").read_text())[0]
    return rh.Events(case["times"], start=0, end=case["end"]), case["mle"]


def test_tohoku_equals_the_reference(tohoku):
    events, reference = tohoku
    fit = rh.fit(events)
    assert fit.converged and not fit.warnings
    assert_allclose(fit.loglik, reference["loglik"], atol=1e-6)
    for name, value in reference["params"].items():
        assert_allclose(fit.params[name], value, rtol=1e-4)
        assert_allclose(fit.stderr[name], reference["stderr"][name], rtol=0.02)


@pytest.mark.parametrize("method", ["complete-em", "semi-complete-em"])
@pytest.mark.parametrize("init", [None, rh.Model(rh.Weibull(1, 100), rh.Exponential(300), 0.3)])
def test_em_on_tohoku(tohoku, method, init):
    fit = rh.fit(tohoku[0], method=method, init=init)
    assert fit.converged and np.all(np.diff(fit.trace.loglik) >= 0)
    assert_allclose(fit.loglik, tohoku[1]["loglik"], atol=1e-3)


@pytest.mark.parametrize("method", ["mle", "complete-em", "semi-complete-em"])
def test_etas_on_tohoku(tohoku, shared, method):
    events = rh.Events(tohoku[0].times, start=0, end=35064, marks=pd.read_csv(shared / "data/tohoku.csv")["mag"])
    fit = rh.fit(events, "poisson", "omori", method)
    assert_allclose(fit.loglik, -2185.2, atol=0.05)
    assert math.isnan(fit.stderr["branching_ratio"]) and fit.stderr["fertility.slope"] > 0
    assert any("offspring.alpha" in warning and "boundary" in warning for warning in fit.warnings)


def test_grasshopper_has_no_self_excitation(shared):
    fit = rh.fit(rh.read_events(shared / "data/grasshopper_spikes.txt", start=0, end=1e7))
    assert_allclose([fit.loglik, fit.params["immigration.shape"]], [-9253.968, 2.01], atol=1e-3)
    assert fit.params["branching_ratio"] == 0 and math.isnan(fit.stderr["branching_ratio"])


def test_the_fit_is_never_below_the_truth():
    rng = np.random.default_rng(0)
    for _ in range(40):
        shape, ratio = math.exp(rng.uniform(-1.3, 2.2)), rng.choice([0, 0.1, 0.3, 0.5, 0.7, 0.9])
        truth = rh.Model(rh.Weibull(shape, 10), rh.Exponential(10 ** rng.uniform(-2, 1.3)), ratio)
        events = rh.simulate(truth, n=300, seed=rng)
        fit = rh.fit(events)
        assert fit.converged and fit.loglik >= rh.loglik(truth, events), truth
        assert_allclose(fit.loglik, rh.loglik(fit.model, events), atol=1e-8)


LAWS = [rh.Gamma(0.5, 4), rh.LogNormal(1.1, 1), rh.InverseGaussian(2, 1), rh.Omori(1, 1.2)]
LAWS += [rh.ExponentialMixture([0.5, 0.5], [0.1, 4]), rh.Weibull(2, 2)]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
@pytest.mark.parametrize("role", ["immigration", "offspring"])
def test_every_law_in_both_roles_and_all_estimators(law, role):
    other = {"immigration": rh.Weibull(0.7, 20), "offspring": rh.Exponential(0.02)}
    truth = rh.Model(**(other | {role: law}), branching_ratio=0.5)
    events = rh.simulate(truth, n=400, seed=0)
    best = rh.fit(events, **{role: type(law).__name__.lower()})
    assert best.converged and best.loglik >= rh.loglik(truth, events)
    nearest = rh.fit(events, init=truth)
    for method in ("complete-em", "semi-complete-em"):
        by_em = rh.fit(events, method=method, init=truth)
        assert by_em.converged and np.all(np.diff(by_em.trace.loglik) >= 0)
        assert_allclose(by_em.loglik, nearest.loglik, atol=1e-3)
        assert np.isfinite(rh.fit(events, method=method, weights="paper", init=truth, max_iter=3).trace.loglik).all()


def test_foreign_laws_fit_like_their_twins():
    @dataclasses.dataclass(frozen=True)
    class Decay:
        rate: float

        def pdf(self, x):
            return self.rate * np.exp(-self.rate * x)

        def sf(self, x):
            return np.exp(-self.rate * x)

    events = rh.simulate(TRUTH, n=200, seed=0)
    ours, theirs = rh.fit(events), rh.fit(events, stats.weibull_min(1, scale=100), Decay(1.0))
    assert_allclose(theirs.loglik, ours.loglik, atol=1e-6)
    assert_allclose(theirs.stderr["immigration.c"], ours.stderr["immigration.shape"], rtol=1e-2, equal_nan=False)


def test_a_long_series_matches_a_climb_from_the_truth():
    events = rh.simulate(TRUTH, n=60_000, seed=0)
    fit, direct = rh.fit(events), rh.fit(events, init=TRUTH)
    assert fit.converged and not fit.warnings
    assert_allclose([fit.loglik, direct.loglik], rh.loglik(fit.model, events), atol=1e-6)
    free, step = fit.model.coordinates(), np.array([0, 0, 0, 1e-2])
    second = sum(w * rh.loglik(TRUTH.with_coordinates(free + k * step), events) for k, w in [(-1, 1), (0, -2), (1, 1)])
    assert fit.stderr["branching_ratio"] > 0.5 * 1e-2 / math.sqrt(-second)  # the error with the others held fixed
    assert_allclose(list(fit.stderr.values()), list(direct.stderr.values()), rtol=5e-3, equal_nan=False)


def test_a_few_near_duplicates_make_the_highest_maximum():
    times = rh.simulate(rh.Model(rh.Weibull(0.9, 1), rh.Exponential(3), 0.3), n=1000, seed=0).times
    events = rh.Events(np.sort(np.append(times, times[50::100] + rh.Exponential(1e-7).sample(10, seed=0))))
    fit = rh.fit(events)
    assert fit.loglik >= rh.fit(events, init=rh.Model(rh.Weibull(1, 1), rh.Exponential(1e-7), 0.01)).loglik - 1e-6
    assert any("near-duplicates" in warning for warning in fit.warnings)


def test_weibull_is_never_below_the_poisson_fit_that_it_contains(shared):
    hours = rh.read_events(shared / "data/audusd_week.csv.gz", by="hour", start=0, end=3600)
    for hour in (39, 40, 43, 60, 63, 84):
        assert rh.fit(hours[hour]).loglik >= rh.fit(hours[hour], "poisson").loglik


def test_faint_self_excitation_in_a_long_series():
    truth = rh.Model(rh.Weibull(0.8, 1), rh.Exponential(0.2), 0.03)
    events = rh.simulate(truth, n=40_000, seed=0)
    assert rh.fit(events).loglik >= rh.fit(events, init=truth).loglik - 1e-6


def test_joint_fit_with_an_empty_realisation():
    series = [rh.simulate(TRUTH, end=100, seed=seed) for seed in range(8)] + [rh.Events([], start=0, end=100)]
    fits = [rh.fit(series, method=method) for method in ("mle", "complete-em", "semi-complete-em")]
    assert_allclose([fit.loglik for fit in fits], sum(rh.loglik(fits[0].model, e) for e in series), atol=1e-4)
    assert fits[0].loglik < rh.fit(series[:-1]).loglik


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        (np.arange(300.0), {}, "all but equal"),
        (np.arange(300.0), {"immigration": "poisson", "method": "complete-em"}, "no self-excitation"),
        ([1, 2, 4, 4.5, 7, 9], {}, "few for 4 parameters"),
        (rh.simulate(rh.Model(rh.Exponential(1), rh.Exponential(1), 1.3), n=500, seed=0), {}, "supercritical"),
        (np.repeat(np.cumsum(stats.geom.rvs(0.02, size=200, random_state=0)), 3), {}, 'ties="merge"'),
    ],
)
def test_doubtful_fits_say_so(events, options, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = rh.fit(events, **options)
    assert any(message in str(warning.message) for warning in caught)
    assert message in " ".join(fit.summary().split()) and math.isfinite(fit.loglik)


def test_poisson_data_is_rarely_called_self_exciting():
    rng = np.random.default_rng(0)
    fits = [rh.fit(np.cumsum(rng.exponential(1, 200))) for _ in range(20)]
    silent = sum(not any("elf-excitation" in warning for warning in fit.warnings) for fit in fits)
    assert silent <= stats.binom.ppf(0.999, 20, 0.05)


def test_a_mixture_with_a_needless_component_gets_no_made_up_errors():
    start = dataclasses.replace(TRUTH, offspring=rh.ExponentialMixture([0.5, 0.5], [0.5, 0.5]))
    fit = rh.fit(rh.simulate(TRUTH, n=500, seed=0), init=start)
    assert math.isnan(fit.stderr["offspring.weights[0]"]) and fit.stderr["immigration.shape"] > 0
    assert any("singular" in warning for warning in fit.warnings)


@pytest.mark.parametrize("kind", ["one giant cluster", "a year-long gap"])
def test_extreme_series_end_at_a_maximum(kind):
    times = rh.simulate(TRUTH, n=600, seed=0).times
    giant = rh.Events(np.sort(100 + stats.expon.rvs(size=600, random_state=0)), start=0, end=1e4)
    events = giant if kind == "one giant cluster" else rh.Events(times + 3.2e7 * (times > times[300]))
    fit = rh.fit(events)
    assert fit.converged and fit.loglik >= rh.fit(events, starts=6).loglik - 1e-6
    assert fit.loglik >= rh.fit(events, "poisson").loglik


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "Choose from"),
        ({"weights": "printed"}, "Choose from"),
        ({"offspring": "poisson"}, "Choose from"),
        ({"method": "mle", "weights": "paper"}, "applies only to"),
        ({"method": "semi-complete-em", "resample": True}, "applies only to"),
        ({"immigration_bandwidth": 3}, "applies only to"),
        ({"offspring": "kde", "offspring_bandwidth": -1}, "above 0"),
        ({"offspring": "histogram", "bins": [0, 2, 1]}, "must increase"),
        ({"fertility": "exponential"}, "needs marks"),
        ({"init": TRUTH, "offspring": "omori"}, "contradicts init"),
        ({"init": "truth"}, "Expected a Model"),
        ({"max_iter": -1}, "at least 0"),
        ({"init": rh.Model(stats.uniform(0, 0.1), stats.uniform(0, 0.1), 0.5)}, "impossible"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(rh.InputError, match=message):
        rh.fit(rh.simulate(TRUTH, n=50, seed=0), **options)


@pytest.mark.parametrize("events", [[1, 2, 4], rh.Events([], start=0, end=1), [5.0]])
def test_too_few_events(events):
    with pytest.raises(rh.InputError, match="Too few events"):
        rh.fit(events)


@pytest.mark.parametrize("method", ["mle", "complete-em", "semi-complete-em"])
def test_a_fixed_shape_of_one_is_the_poisson_fit(method):
    events = rh.simulate(TRUTH, n=400, seed=0)
    held, poisson = rh.fit(events, method=method, fixed={"immigration.shape": 1}), rh.fit(events, "poisson")
    assert held.params["immigration.shape"] == 1 and held.dof == 3
    assert_allclose(held.aic, poisson.aic, atol=1e-3)
    assert_allclose(held.stderr["branching_ratio"], poisson.stderr["branching_ratio"], rtol=1e-2, equal_nan=False)


@pytest.mark.parametrize("method", ["mle", "complete-em", "semi-complete-em"])
@pytest.mark.parametrize("name", TRUTH.params)
def test_fixing_a_parameter_at_its_estimate_changes_only_the_degrees_of_freedom(name, method):
    events = rh.simulate(TRUTH, n=300, seed=0)
    free = rh.fit(events)
    held = rh.fit(events, method=method, fixed={name: free.params[name]})
    assert_allclose([held.loglik, held.dof], [free.loglik, 3], atol=1e-3)


@pytest.mark.parametrize(
    "fixed, message", [({"shape": 1}, "immigration.shape"), ({"immigration.shape": -1}, "above 0")], ids=str
)
def test_bad_fixed_values(fixed, message):
    with pytest.raises(rh.InputError, match=message):
        rh.fit(rh.simulate(TRUTH, n=50, seed=0), fixed=fixed)


def test_a_renewal_trend_fit_is_never_below_the_poisson_one(shared):
    events = rh.read_events(shared / "data/usgs_comcat.csv", marks="mag")
    poisson, weibull = (rh.fit(events, law, trend="smooth", progress=False) for law in ("poisson", "weibull"))
    assert weibull.loglik > poisson.loglik


def test_a_replaced_pool_of_marks_is_reported():
    events = rh.Events(rh.simulate(TRUTH, n=100, seed=0).times, marks=np.arange(100) % 5)
    assert "pool-replaced" in rh.fit(events, fertility=rh.ExponentialFertility(1, [1, 9])).codes
    assert "pool-replaced" not in rh.fit(events, fertility=rh.ExponentialFertility(1, events.marks)).codes


def test_the_end_of_a_bounded_support_is_estimated():
    truth = rh.Model(rh.Weibull(0.8, 20), stats.uniform(0, 4), 0.5)
    events = rh.simulate(truth, n=400, seed=0)
    fit = rh.fit(events, offspring=stats.uniform(0, 10))
    assert fit.loglik >= rh.loglik(truth, events) and not fit.fixed and "support" in fit.codes
