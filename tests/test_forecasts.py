"""Forecasts and the next event, with every part of a model."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import renewal_hawkes as rh

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.RenewalHawkesWarning")

POOL = rh.GutenbergRichter(1, 3, 6, step=0.1).sample(2000, seed=0)
FERTILITY, WAVE = rh.ExponentialFertility(1.2, POOL), rh.Baseline(lambda t: 1 + 0.9 * np.sin(t))
PLAIN = rh.Model(rh.Weibull(0.7, 1), rh.Exponential(0.5), 0.4)
POISSON = rh.Model(rh.Exponential(1), rh.Exponential(1), 0)
DELAYS = [[rh.Exponential(0.2), rh.Gamma(2, 1)], [rh.Omori(0.3, 1), rh.Exponential(2)]]
MODELS = {
    "trend": rh.Model(rh.Weibull(2.5, 1.5), rh.Exponential(0.5), 0.4, trend=WAVE),
    "poisson trend": rh.Model(rh.Exponential(2), rh.Exponential(0.5), 0.4, trend=WAVE),
    "etas": rh.Model(rh.Weibull(0.7, 2), rh.OmoriUtsu(0.05, 0.9), 0.6, FERTILITY).for_window(6),
    "cutoff": rh.Model(rh.Exponential(2), rh.OmoriUtsu(0.05, 0.9, 2), 0.6),
    "types": rh.MultiModel(["a", "b"], [rh.Weibull(2, 2), WAVE], DELAYS, [[0.3, 0.4], [0, 0.2]], [FERTILITY, None]),
}
TIMES, MARKS, TYPES = [0.5, 1.9, 2.0, 4.4, 5.7], [3.0, 5.1, 3.3, 3.0, 4.5], ["a", "b", "a", "b", "a"]


def past(name, **options):
    return rh.Events(TIMES, 0, 6, MARKS, types=TYPES if name == "types" else None, **options)


def fit_quietly(events, *laws, **options):
    return rh.fit(events, *laws, progress=False, **options)


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * stats.sem(values)


@pytest.fixture(scope="module")
def fit():
    return fit_quietly(rh.simulate(PLAIN, n=300, seed=0))


@pytest.fixture(scope="module")
def dated():
    seconds = np.round(86_400 * rh.simulate(PLAIN, end=200, seed=0).times, 3)
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")
    return fit_quietly(rh.Events(dates, "2024-01-01", "2024-07-19", unit="day"), rounding="ignore")


@pytest.mark.parametrize("name", MODELS)
def test_the_wait_is_a_ratio_of_likelihoods(name):
    model, events = MODELS[name], past(name)
    wait, base = rh.next_event(model, events), rh.loglik(model, events)
    for lag in (0.01, 0.7, 5.0):
        quiet = rh.Events(TIMES, 0, 6 + lag, MARKS, types=events.types)
        kinds = [[*TYPES, label] for label in "ab"] if name == "types" else [None]
        longer = [rh.Events([*TIMES, 6 + lag], 0, marks=[*MARKS, 3], types=kind) for kind in kinds]
        assert_allclose(wait.logsf(lag), rh.loglik(model, quiet) - base, rtol=1e-7)
        assert_allclose(wait.pdf(lag), sum(math.exp(rh.loglik(model, x) - base) for x in longer), rtol=1e-7)
    assert_allclose(wait.cdf(wait.quantile(0.6)), 0.6)


@pytest.mark.parametrize("name", MODELS)
def test_paths_have_uniform_residuals_and_the_exact_first_wait(name):
    model, events, cuts = MODELS[name], past(name), np.linspace(0, 3, 7)
    future = rh.forecast(model, events, 3, seed=0, paths=4000)
    firsts = np.histogram([x[0] if len(x) else 4 for x in future.lags], [*cuts, 5])[0]
    assert stats.chisquare(firsts, 4000 * np.diff(rh.next_event(model, events).cdf(cuts), append=1)).pvalue > 1e-3
    long = rh.forecast(model, events, 600 if name != "etas" else 150, seed=0, paths=1)
    types = long.types and [*TYPES, *long.types[0]]
    whole = rh.Events([*TIMES, *long.paths[0]], 0, 6 + long.horizon, [*MARKS, *long.marks[0]], types=types, fit_from=6)
    found = rh.residuals(model, whole)
    for residuals in found.values() if name == "types" else [found]:
        assert len(residuals) > 50 and stats.kstest(residuals, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", MODELS)
def test_a_history_changes_no_forecast(name):
    counts = [rh.forecast(MODELS[name], past(name, fit_from=x), 3, seed=0, paths=50).counts for x in (None, 3)]
    assert_array_equal(*counts)


def test_counts_by_type_reach_the_stationary_rates():
    matrix = np.array([[0.2, 0.5], [0.0, 0.3]])
    model = rh.MultiModel(["a", "b"], [rh.Exponential(1), rh.Exponential(4)], rh.Exponential(1e-4), matrix)
    future = rh.forecast(model, past("types"), 10, seed=0, paths=4000)
    for part, rate in zip(future.by_type.values(), np.linalg.solve(np.eye(2) - matrix.T, [1, 0.25]), strict=True):
        assert_mean(part.counts, 10 * rate)
    assert_array_equal(future.by_type["a"].counts + future.by_type["b"].counts, future.counts)
    assert_array_equal(future.by_type["b"].lags[0], future.lags[0][future.types[0] == "b"])
    assert "\nb: mean" in repr(future) and rh.forecast(PLAIN, TIMES, 1).by_type == {}


def test_omori_utsu_goes_on_beyond_the_window_without_a_background():
    model = rh.Model(rh.Exponential(math.inf), rh.OmoriUtsu(0.1, 1), 2.0, rh.ExponentialFertility(30, [0, 1]))
    events = rh.Events([0.0], end=1, marks=[1])
    expected = 4 * math.log(10.1 / 1.1) / math.log(1.1 / 0.1)
    assert_mean(rh.forecast(model, events, 9, seed=0, paths=5000, magnitudes=[0]).counts, expected)
    assert_allclose(rh.next_event(model, events).logsf(9), -expected)
    dying = rh.next_event(replace(model, offspring=rh.Exponential(1)), events)
    assert_allclose(dying.sf(1e6), math.exp(-4 / math.e))
    assert dying.quantile(0.9) == math.inf


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trend": "smooth"}, "stays at its last level"),
        ({"trend": rh.Trend(steps=150)}, "stays at its last level"),
        ({"trend": rh.Trend(period=50)}, "repeats with the period 50"),
        ({"trend": rh.Trend(covariates=pd.Series([0, 1, 2], [0, 150, 305], name="rain"))}, "given values of rain"),
        ({"immigration": "kde"}, "stays at its last level"),
    ],
)
def test_a_fitted_trend_is_continued_and_named(options, words):
    source = rh.Model(rh.Baseline(lambda t: np.where(t < 150, 0.5, 2)), rh.Exponential(1), 0)
    options = {"immigration": "poisson", "fixed": {"branching_ratio": 0}} | options
    fit = fit_quietly(rh.simulate(source, end=300, seed=0), **options)
    future = rh.forecast(fit, horizon=20, seed=0)
    assert_mean(future.counts, fit.model.arrivals.hazard(np.linspace(300, 320, 20_001)).mean() * 20)
    assert words in " ".join(future.assumptions) and words in repr(future)
    with pytest.warns(rh.RenewalHawkesWarning, match="Of "):
        later = fit.events.select(start=100)
    assert_allclose(rh.next_event(fit, later).cdf(1), rh.next_event(fit).cdf(1))


def test_rounded_times_are_drawn_again():
    model = rh.Model(rh.Exponential(1), rh.Exponential(0.3), 0.6)
    counts = np.histogram(rh.simulate(model, end=150, seed=0).times, np.arange(151))[0]
    fit = fit_quietly(rh.Events.from_counts(counts, np.arange(151)), "poisson", fixed={"offspring.scale": 0.3})
    assert fit.rounding is not None and "exact times" in " ".join(rh.forecast(fit, 5, paths=40).assumptions)
    # With one event in a bin, its time has a density in proportion to the likelihood.
    grid = (np.arange(200) + 0.5) / 200
    exact = [rh.Events([t], 0, 1) for t in grid]
    weights = np.exp([rh.loglik(fit.model, x) for x in exact])
    expected = np.average([rh.next_event(fit.model, x).sf(0.3) for x in exact], weights=weights)
    found = [rh.next_event(fit, rh.Events.from_counts([1], [0, 1]), seed).sf(0.3) for seed in range(12)]
    assert_mean(found, expected)
    assert np.std(found) < 0.02


SIX_HOURS = [np.timedelta64(6, "h"), pd.Timedelta(hours=6), dt.timedelta(hours=6), "6 h", np.float32(0.25)]


@pytest.mark.parametrize("length", SIX_HOURS, ids=repr)
def test_every_kind_of_duration(dated, length):
    wait = rh.next_event(dated)
    for method in (wait.pdf, wait.logpdf, wait.sf, wait.logsf, wait.cdf, wait.hazard):
        assert_allclose([method(length), *method([length, length])], method(0.25))
    assert rh.forecast(dated, length, paths=5).horizon == rh.forecast(dated, horizon=length, paths=5).horizon == 0.25
    if not isinstance(length, np.floating):
        future = rh.forecast(dated, 1, seed=0)
        assert future.table(length).equals(future.table("2024-07-19T06:00"))


@pytest.mark.parametrize(
    "date", ["2024-07-21", dt.date(2024, 7, 21), pd.Timestamp("2024-07-21"), np.datetime64("2024-07-21")], ids=repr
)
def test_a_date_as_the_horizon(dated, date):
    assert rh.forecast(dated, horizon=date, paths=5).horizon == 2


def test_arrays_of_durations_and_units(dated):
    wait, hours = rh.next_event(dated), pd.to_timedelta([6, 12], "h")
    for given in (hours, pd.Series(hours), hours.to_numpy()):
        assert_allclose(wait.cdf(given), wait.cdf([0.25, 0.5]))
        assert list(rh.forecast(dated, 1, paths=5).table(given).time.dt.hour) == [6, 12]
    assert rh.forecast(dated.model, TIMES, "12 h", paths=5).horizon == 0.5
    with pytest.warns(rh.RenewalHawkesWarning, match="converted"):
        in_hours = rh.next_event(dated, dated.events.in_unit("h"))
    assert_allclose(in_hours.cdf(hours), wait.cdf(hours))
    with pytest.raises(rh.InputError, match="unit"):
        rh.next_event(PLAIN, TIMES).cdf(hours)


@pytest.mark.parametrize("law", [rh.GutenbergRichter(1, 3), rh.GutenbergRichter(0.8, 3, 7, step=0.1)], ids=repr)
def test_probability_above_a_magnitude_never_seen(law):
    future = rh.forecast(POISSON, past("plain"), 100, seed=0, paths=4000, magnitudes=law)
    expected = -math.expm1(-100 * law.exceedance(5.5))
    assert abs(future.probability_above(5.5) - expected) < 4 * math.sqrt(expected * (1 - expected) / 4000)
    assert future.magnitudes is law


def test_magnitudes_set_the_number_of_children():
    model, law = rh.Model(rh.Exponential(1), rh.Exponential(1e-4), 0.4, FERTILITY), rh.GutenbergRichter(0.8, 3, 6)
    future = rh.forecast(model, past("plain"), 10, seed=0, paths=4000, magnitudes=law)
    assert_mean(future.counts, 10 / (1 - law.branching_ratio(model)))


def test_dates_and_lengths_are_told_apart_by_parsing():
    events = rh.Events(["2024-03-01", "2024-03-02"], unit="day")
    lengths = {"5.0e-3": 0.005, "5.0e-1 day": 0.5, "2024": 2024, "12:00:00": 0.5}
    dates = dict.fromkeys(["2024-03-14", " 2024-03-14", "2024/03/14", "14 March 2024", "14.03.2024"], 12)
    for horizon, length in (lengths | dates).items():
        assert rh.forecast(PLAIN, events, horizon, paths=1).horizon == length
    future = rh.forecast(PLAIN, events, 5, paths=1)
    assert future.table(["1 day 12:00:00"]).equals(future.table(["36 h"]))
    with pytest.raises(rh.InputError, match="time zone"):
        future.table(["2024-03-03 10:00 CET"])


def test_gutenberg_richter_is_fitted_to_the_events():
    fit = fit_quietly(rh.simulate(replace(PLAIN, fertility=FERTILITY), n=400, seed=0))
    future, beyond = rh.forecast(fit, 200, seed=0, magnitudes="gutenberg-richter"), fit.events.marks.max() + 0.1
    assert future.magnitudes == rh.GutenbergRichter.fit(fit) and future.probability_above(beyond) > 0
    with pytest.warns(rh.RenewalHawkesWarning, match="gutenberg-richter"):
        assert rh.forecast(fit, 200, paths=20).probability_above(beyond) == 0
    with pytest.warns(rh.RenewalHawkesWarning, match="not to be 0"):
        assert future.probability_above(15) == 0
    with pytest.warns(rh.RenewalHawkesWarning, match="Only magnitudes from 3"):
        future.probability_above(2)


def test_a_pool_given_with_a_fertility_is_not_lost_in_silence():
    events, wide = rh.simulate(replace(PLAIN, fertility=FERTILITY), n=200, seed=0), np.append(POOL, [7.0] * 20)
    fit = fit_quietly(events, fertility=rh.ExponentialFertility(1, wide))
    assert "pool-replaced" in fit.codes
    assert rh.forecast(fit, 20, seed=0, paths=200, magnitudes=wide, cap=500).probability_above(7) > 0


def test_median_and_quantiles():
    future = rh.forecast(POISSON, TIMES, 4, seed=0, paths=20_000)
    assert future.median == 4 and future.quantile([0.05, 0.5, 0.85]).tolist() == [1, 4, 6]
    table = future.table(quantiles=[0.5, 0.975])
    assert table.iloc[-1, 1:].tolist() == [future.mean, *future.interval(), 4, future.interval()[1]]
    assert table.iloc[0, 1:].tolist() == [0] * 5 and list(table)[-2:] == ["50%", "97.5%"]


def test_exploding_paths_are_capped_and_counted():
    "A lone parent's family is finite with the probability q = exp(-2 (1 - q))."
    model, events = rh.Model(rh.Exponential(math.inf), rh.Exponential(1), 2), rh.Events([0.0], end=1e-9)
    with pytest.warns(rh.RenewalHawkesWarning, match="lower bounds"):
        future = rh.forecast(model, events, 1e6, seed=0, paths=3000, cap=200)
    assert len(future.counts) == 3000 and future.capped == np.sum(future.counts == 200) and "at least" in repr(future)
    assert_mean(future.counts < 200, 0.203188)
    assert [note.code for note in future.warnings] == ["capped"]


def test_a_giant_parent_costs_no_more_than_the_cap():
    model = replace(PLAIN, fertility=rh.ExponentialFertility(20, POOL))
    future = rh.forecast(
        model, rh.Events([1.0], 0, 1.1, [12]), 5, seed=0, paths=10, magnitudes=rh.GutenbergRichter(1, 3), cap=300
    )
    assert future.capped == 10 and {note.code for note in future.warnings} == {"capped", "supercritical-magnitudes"}


def test_uncertainty_adds_the_variance_of_the_rate():
    "With n events in the window, the count in an equal future has the variance n, or 2 n with the rate's error."
    fit = fit_quietly(rh.simulate(POISSON, end=200, seed=0), "poisson", fixed={"branching_ratio": 0})
    for uncertainty, factor in ((False, 1), (True, 2)):
        counts = rh.forecast(fit, 200, seed=0, paths=200, uncertainty=uncertainty).counts
        assert_allclose(counts.var() / fit.n, factor, rtol=3.5 * math.sqrt(2 / 200))


def test_intervals_with_uncertainty_cover():
    model, rng, runs, ranks = rh.Model(rh.Exponential(1), rh.Exponential(0.2), 0.4), np.random.default_rng(0), 60, []
    for _ in range(runs):
        whole = rh.simulate(model, end=600, seed=rng)
        fit = fit_quietly(whole.select(end=100), "poisson")
        counts, truth = rh.forecast(fit, 500, seed=rng, paths=9, uncertainty=True).counts, len(whole) - fit.n
        ranks.append((np.sum(counts < truth) + rng.random() * (np.sum(counts == truth) + 1)) / 10)
    low, high = stats.binom.interval(0.999, runs, 0.8)
    assert low <= np.sum(np.abs(np.array(ranks) - 0.5) < 0.4) <= high


@pytest.mark.parametrize(
    "options",
    [
        {"trend": "smooth", "delays": "pair"},
        {"immigration": "poisson", "offspring": "omori-utsu", "fixed": {"branching[b,a]": 0}},
    ],
)
def test_uncertainty_with_types_and_in_a_saved_fit(options, tmp_path):
    fit = fit_quietly(rh.simulate(MODELS["types"], end=200, seed=0), **options)
    fit.save(tmp_path / "fit.json")
    options = {"seed": 0, "paths": 30, "uncertainty": True, "magnitudes": "gutenberg-richter"}
    first, second = (rh.forecast(x, 20, **options) for x in (fit, rh.load(tmp_path / "fit.json")))
    assert_array_equal(first.counts, second.counts)
    low, high = rh.forecast(fit, 20, seed=0).interval(0.5)
    assert len(first.counts) == 30 and low / 1.5 < first.median < 1.5 * high


def test_uncertainty_without_clear_excitation_stays_near_the_estimate():
    for seed in range(4):
        fit = fit_quietly(rh.simulate(POISSON, end=200, seed=seed), "poisson")
        future = rh.forecast(fit, 100, seed=0, paths=60, uncertainty=True)
        low, high = rh.forecast(fit, 100, seed=0).interval(0.8)
        assert not future.capped and low <= future.median <= high


def test_several_realisations_need_a_choice():
    fit = fit_quietly([rh.simulate(PLAIN, end=80, seed=seed) for seed in range(2)])
    with pytest.raises(rh.InputError, match="one at a time"):
        rh.forecast(fit, horizon=5)
    assert len(rh.forecast(fit, fit.series[1], 5, paths=7, uncertainty=True).counts) == 7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: rh.forecast(fit), "how far ahead"),
        (lambda fit: rh.forecast(PLAIN, horizon=1), "no data"),
        (lambda fit: rh.forecast(fit, 1, paths=10**9), "paths=1,000,000,000 is above"),
        (lambda fit: rh.forecast(fit, 1, cap=0), "cap"),
        (lambda fit: rh.forecast(fit, horizon="2024-01-01"), "horizon"),
        (lambda fit: rh.forecast(POISSON, TIMES, 1e30), "limit"),
        (lambda fit: rh.forecast(fit, 12_000, paths=4, max_events=40_000), "limit"),
        (lambda fit: rh.forecast(fit, 1, magnitudes="gutenberg"), "gutenberg-richter"),
        (lambda fit: rh.forecast(fit, 1, magnitudes="gutenberg-richter"), "marks="),
        (lambda fit: rh.forecast(fit, 1, magnitudes=[3, math.nan]), "finite"),
        (lambda fit: rh.forecast(MODELS["etas"], past(""), 1, magnitudes=rh.GutenbergRichter(1, 5)), "minimum=3"),
        (lambda fit: rh.forecast(MODELS["etas"], past(""), 1, magnitudes=rh.GutenbergRichter(1, 2)), "minimum=3"),
        (lambda fit: rh.forecast(PLAIN, TIMES, 1, uncertainty=True), "needs a Fit"),
        (lambda fit: rh.forecast(replace(fit, covariance=None), 1, uncertainty=True), "standard errors"),
        (lambda fit: rh.forecast(MODELS["types"], past(""), 1), "types"),
        (lambda fit: rh.forecast(fit, 1).quantile(95), "between 0 and 1"),
        (lambda fit: rh.forecast(fit, 1).probability_above(5), "marks"),
    ],
)
def test_bad_requests_are_refused(fit, call, message):
    with pytest.raises(rh.InputError, match=message):
        call(fit)


def test_a_forecast_draws_its_parameters_from_a_bootstrap():
    "Given the rate, a count is Poisson. So its variance is its mean plus the variance of the replicates' means."
    events = rh.simulate(rh.Model(rh.Exponential(1), rh.Exponential(1), 0), end=40, seed=0)
    fit = rh.fit(events, "poisson", fixed={"branching_ratio": 0})
    replicates = rh.bootstrap(fit, 50, progress=False)
    means = 100 / replicates.params["immigration.scale"].to_numpy()
    counts = rh.forecast(fit, horizon=100, seed=0, paths=4000, uncertainty=replicates, progress=False).counts
    squares = (counts - means.mean()) ** 2
    assert abs(squares.mean() - means.mean() - means.var()) < 3.3 * stats.sem(squares) < means.var() / 2
    with pytest.raises(rh.InputError, match="another fit"):
        rh.forecast(rh.fit(events.select(end=30), "poisson"), horizon=1, uncertainty=replicates)
