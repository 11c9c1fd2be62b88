"""Residuals, intensities, declustering, the next event and the Monte Carlo likelihood, for every kind of model."""

import itertools
import json
import tracemalloc
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import renewal_hawkes as rh


@dataclass(frozen=True)
class LogLogistic(rh.Law):
    shape: float
    scale: float

    def log_density(self, x):
        return np.log(self.shape / self.scale) + (self.shape - 1) * np.log(x / self.scale) + 2 * self.log_survival(x)

    def log_survival(self, x):
        return -np.log1p((x / self.scale) ** self.shape)


FERTILITY = rh.ExponentialFertility(0.9, [0, 0.4, 1, 2.5])
STEPS = rh.Histogram([0.25, 0.5, 1, 2, 4], [0.3, 0, 0.5, 0.2])
MODELS = {
    "bunched": rh.Model(rh.Weibull(0.5, 2), rh.Exponential(1), 0.6),
    "regular": rh.Model(rh.Gamma(4, 0.5), rh.ExponentialMixture([0.5, 0.5], [0.2, 3]), 0.5),
    "poisson": rh.Model(rh.Exponential(2), rh.LogNormal(1, 1), 0.5),
    "function": rh.Model(rh.Baseline(lambda t: 1 + np.sin(t) / 2, 0.5), rh.Weibull(0.7, 1), 0.5),
    "grid": rh.Model(rh.Baseline.from_grid([0, 5, 9], [0.2, 1, 0.5]), STEPS, 0.5, FERTILITY),
    "histogram": rh.Model(rh.LogNormal(0.8, 2), STEPS, 0.6),
    "scipy": rh.Model(stats.uniform(0, 4), stats.lomax(1.5), 0.5),
    "user": rh.Model(LogLogistic(2, 2), LogLogistic(3, 1), 0.5, FERTILITY),
    "barren": rh.Model(rh.Weibull(2, 2), rh.Exponential(1), 0),
    "etas": rh.Model(rh.Weibull(1.4, 2), rh.Omori(0.05, 1e-6), 6e4, FERTILITY),
}
TIMES, MARKS = np.array([0.5, 1.0, 2.5, 2.75, 4.5, 6.5]), np.array([0.4, 2.5, 0, 1, 0, 0.4])
WINDOWS = {
    "open": rh.Events(TIMES, 0, 7.25, MARKS),
    "conditioned": rh.Events(TIMES, marks=MARKS),
    "single": rh.Events([3.0], marks=[1.0]),
    "empty": rh.Events([], 0, 1.5, []),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
every_window = pytest.mark.parametrize("events", WINDOWS.values(), ids=WINDOWS)


def observed(events, end, extra=False):
    "The window cut or stretched to `end`, without any event at `end`, or with one if `extra`."
    keep = (events.times < end) | (events.times == 0)
    times, marks = np.append(events.times[keep], [end] * extra), np.append(events.marks[keep], [0.0] * extra)
    return rh.Events(times, 0, end, marks) if end else rh.Events(times, marks=marks)


def posterior(model, events):
    "Every family tree and its probability, from the complete-data likelihood."
    t, law = events.times, model.immigration
    rates = model.branching_ratio * model.offspring.pdf(t[:, None] - t)
    rates = rates * (model.fertility(events.marks) if model.fertility else 1)
    trees = np.array(list(itertools.product(*(range(-1, i) for i in range(len(t))))))
    weights, known = [], {}
    for tree in trees:
        if (key := tuple(tree < 0)) not in known:
            arrivals, skip = t[tree < 0], int(events.conditioned)
            if isinstance(law, rh.Baseline):
                known[key] = law(arrivals[skip:]).prod()
            else:
                known[key] = law.pdf(np.diff(arrivals, prepend=0)[skip:]).prod() * law.sf(
                    events.duration - arrivals[-1]
                )
        weights.append(known[key] * rates[tree >= 0, tree[tree >= 0]].prod())
    return trees, np.array(weights) / sum(weights)


def assert_frequencies(counts, probabilities):
    "No count lies in a tail that any of them would reach once in ten thousand runs."
    law = stats.binom(counts.sum(), np.clip(probabilities, 0, 1))
    assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 1e-4 / (2 * len(counts))


def check_reference(path):
    for case in json.loads(path.read_text()):
        laws = [getattr(rh, case[role].pop("law"))(**case[role]) for role in ("immigration", "offspring")]
        model, events = rh.Model(*laws, case["branching_ratio"]), rh.Events(case["times"], 0, case["end"])
        assert_allclose(rh.residuals(model, events), case["residuals"], rtol=0, atol=1e-10)
        assert_allclose(rh.event_logliks(model, events).sum(), case["loglik"], rtol=1e-11)
        if density := case.get("next_event_density"):
            assert_allclose(rh.next_event(model, events).pdf(density["lags"]), density["values"], rtol=1e-10)


def test_simulated_reference():
    check_reference(Path(__file__).parent / "data" / "rhawkes_simulated.json")


def test_real_reference(shared):
    check_reference(shared / "reference" / "real.json")


@every_model
@every_window
def test_predictions_are_ratios_of_likelihoods(model, events):
    times, skip = events.times, int(events.conditioned)
    before = np.array([rh.loglik(model, observed(events, t)) for t in times[skip:]])
    after = np.array([0, *(rh.loglik(model, observed(events, t, extra=True)) for t in times[skip:])])
    whole, terms = rh.loglik(model, events), rh.event_logliks(model, events)
    assert_allclose(rh.residuals(model, events), -np.expm1(before - after[:-1]), atol=1e-9)
    assert_allclose(terms, [*[0] * skip, *np.diff(after), whole - after[-1]], atol=1e-9)
    assert_allclose(rh.intensity(model, events, times[skip:]).intensity, np.exp(after[1:] - before), rtol=1e-9)
    for i in range(len(times)):
        assert_allclose(rh.heldout_loglik(model, events, events.clock(times[i])), terms[i + 1 :].sum(), atol=1e-9)
    assert_allclose(rh.heldout_loglik(model, events, events.clock(0)), whole, atol=1e-9)
    curve = rh.intensity(model, events)
    assert np.isfinite(curve.to_numpy()).all() and (curve.intensity >= curve.background).all()


@every_model
@every_window
def test_next_event_is_a_ratio_of_likelihoods(model, events):
    wait, lags, whole = rh.next_event(model, events), np.array([0.125, 1.375]), rh.loglik(model, events)
    for function, extra in ((wait.logsf, False), (wait.logpdf, True)):
        longer = [rh.loglik(model, observed(events, events.duration + lag, extra)) for lag in lags]
        assert_allclose(function(lags), np.subtract(longer, whole), atol=1e-9)
    assert_allclose(wait.hazard(lags), wait.pdf(lags) / wait.sf(lags))
    assert_allclose(wait.quantile([0, *wait.cdf(lags)]), [0, *lags], rtol=1e-8, atol=1e-12)


@every_model
@pytest.mark.parametrize("window", ["open", "conditioned"])
def test_declustering_and_draws_equal_enumeration(model, window):
    events = WINDOWS[window]
    (trees, weights), table = posterior(model, events), rh.decluster(model, events)
    marginal = np.array([np.bincount(column + 1, weights, 7) for column in trees.T])
    assert_allclose(table.immigrant_probability, marginal[:, 0], atol=1e-11)
    assert_allclose(table.parent_probability, marginal[:, 1:].max(axis=1), atol=1e-11)
    assert_allclose(marginal[range(6), table.parent.fillna(5).to_numpy(int) + 1], table.parent_probability, atol=1e-11)
    codes = np.ravel_multi_index((rh.sample_parents(model, events, 20_000, seed=0) + 1).T, range(1, 7))
    assert_frequencies(np.bincount(codes, minlength=len(trees)), weights)


@every_model
@every_window
def test_monte_carlo_likelihood_converges(model, events):
    estimate = rh.monte_carlo_loglik(model, events, draws=20_000, seed=0)
    assert abs(estimate.value - rh.loglik(model, events)) < 4 * estimate.stderr + 1e-9 < 0.1
    assert 1 <= estimate.effective_size <= 20_000.001
    for weights in ("paper", "exact"):
        drawn = rh.sample_immigrants(model, events, 3, 0, weights)
        assert drawn.shape == (3, len(events)) and drawn[:, :1].all()


def test_monte_carlo_over_many_blocks_and_realisations():
    model = rh.Model(rh.Weibull(0.8, 2), rh.Exponential(1), 0.7)
    series = [rh.simulate(model, n=n, seed=n) for n in (33, 34, 150)]
    estimate = rh.monte_carlo_loglik(model, series, 20_000, seed=0)
    assert abs(estimate.value - rh.loglik(model, series)) < 4 * estimate.stderr < 0.1
    assert_allclose(rh.event_logliks(model, series).sum(), rh.loglik(model, series))
    assert len(rh.residuals(model, series)) == 217


@pytest.mark.parametrize("immigration", [rh.Exponential(2), rh.Weibull(1, 2), rh.Baseline(0.5)], ids=repr)
@pytest.mark.parametrize("start", [0, None])
def test_monte_carlo_ks_is_the_usual_test_without_memory(immigration, start):
    model = rh.Model(immigration, rh.Exponential(1), 0.5)
    events = rh.Events(rh.simulate(model, n=100, seed=0).times, start)
    expected = stats.kstest(rh.residuals(model, events), "uniform").pvalue
    assert_allclose(rh.monte_carlo_ks(model, events, 5, seed=0), expected, rtol=1e-7)


@every_model
@every_window
def test_first_forecast_event_follows_the_exact_wait(model, events):
    future, cuts = rh.forecast(model, events, 2, seed=0, paths=4000), np.linspace(0, 2, 9)
    firsts = [lags[0] if len(lags) else 3 for lags in future.lags]
    chances = np.diff(rh.next_event(model, events).cdf(cuts), append=1)
    assert_frequencies(np.histogram(firsts, [*cuts, 4])[0], chances)


@pytest.mark.parametrize("name", ["bunched", "regular", "grid", "etas"])
def test_forecast_from_nothing_counts_like_a_simulation(name):
    model, rng = MODELS[name], np.random.default_rng(0)
    direct = [len(rh.simulate(model, end=12, seed=rng)) for _ in range(500)]
    counts = rh.forecast(model, rh.Events([], 0, 1e-12, []), 12, rng, paths=10_000).counts
    assert stats.ks_2samp(direct, counts).pvalue > 1e-3


def test_forecast_mean_of_a_hawkes_process():
    model, events = rh.Model(rh.Exponential(2), rh.Exponential(4), 0.7), WINDOWS["open"]
    now, settled, decay = rh.next_event(model, events).hazard(0), 0.5 / 0.3, 0.3 / 4
    future = rh.forecast(model, events, 10, seed=0, paths=20_000)
    exact = 10 * settled - (now - settled) * np.expm1(-10 * decay) / decay
    assert abs(future.mean - exact) < 4 * stats.sem(future.counts)


def test_dates_and_labels_come_back():
    dates = pd.Series(pd.to_datetime(["2024-01-05", "2024-01-01", "2024-01-02"], utc=True), index=["c", "a", "b"])
    with pytest.warns(rh.RenewalHawkesWarning, match="sorted"):
        events = rh.Events(dates, end="2024-01-06T00:00Z", marks=[0, 1, 2.5], unit="day")
    model = MODELS["etas"]
    table, future = rh.decluster(model, events), rh.forecast(model, events, "48 h", seed=0)
    assert list(table.index) == ["a", "b", "c"] and list(table.parent[1:]) == ["a", "b"] and pd.isna(table.parent["a"])
    assert table.time["c"] == pd.Timestamp("2024-01-05")
    assert_allclose(rh.heldout_loglik(model, events, "2024-01-02T00:00Z"), rh.event_logliks(model, events)[2:].sum())
    assert future.horizon == 2 and "2024-01-06T00:00:00Z" in repr(future)
    assert_array_equal(future.counts, rh.forecast(model, events, pd.Timedelta(days=2), seed=0).counts)
    band = future.table(["2024-01-08T00:00Z", "2024-01-07T00:00Z"])
    assert tuple(band.iloc[0, 1:]) == (future.mean, *future.interval())
    assert band["mean"][1] == np.mean([np.sum(path <= np.datetime64("2024-01-07")) for path in future.paths])
    assert future.probability(2, min_mark=1) == np.mean([np.sum(marks >= 1) >= 2 for marks in future.marks])
    pd.testing.assert_frame_equal(future.table(future.table().time), future.table())
    with pytest.warns(rh.RenewalHawkesWarning, match="largest is 2.5"):
        assert future.probability(min_mark=3) == 0


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([2**60 + 1, 7, 3]),
        pd.Index([0.5, 1.5, 2.5]),
        pd.date_range("2020", periods=3),
        pd.date_range("2020", periods=3, tz="Asia/Tokyo"),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
    ],
)
def test_any_index_joins_back(index):
    table = rh.decluster(MODELS["bunched"], pd.Series([1.0, 2, 3], index))
    assert table.index.equals(index) and list(table.parent.iloc[1:]) == list(index[:2])


@every_model
def test_nothing_to_decluster(model):
    assert rh.decluster(model, WINDOWS["empty"]).shape == (0, 4)
    assert rh.decluster(model, WINDOWS["single"]).immigrant_probability.tolist() == [1]
    assert rh.sample_parents(model, WINDOWS["empty"], 2).shape == (2, 0)
    assert rh.sample_parents(model, WINDOWS["single"], 2).tolist() == [[-1], [-1]]


@pytest.mark.parametrize("immigration", [rh.Weibull(0.7, 2), rh.Weibull(2, 2), rh.Exponential(2)], ids=repr)
def test_a_long_series_with_a_heavy_tail(immigration):
    model = rh.Model(immigration, rh.Omori(0.05, 1e-6), 3e4, FERTILITY)
    events = rh.simulate(model, n=30_000, seed=0)
    assert_allclose(rh.event_logliks(model, events).sum(), rh.loglik(model, events), rtol=1e-10)
    assert stats.kstest(rh.residuals(model, events), "uniform").pvalue > 1e-3
    longer = rh.loglik(model, observed(rh.Events(events.times, 0, marks=events.marks), events.duration + 1, extra=True))
    assert_allclose(rh.next_event(model, events).logpdf(1), longer - rh.loglik(model, events), atol=1e-7)
    tracemalloc.start()
    table, trees = rh.decluster(model, events), rh.sample_parents(model, events, 2, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # all pairs would take 3,600 MB
    hits, chances = trees[0] == table.parent.fillna(-2).to_numpy(), table.parent_probability.to_numpy()
    excess = (hits - chances).reshape(100, -1).sum(axis=1)
    assert abs(excess.mean()) < 4 * stats.sem(excess)


def test_lags_on_the_edges_of_a_wide_histogram():
    model = rh.Model(rh.Weibull(0.8, 1), rh.Histogram([0, 0.3, 0.7, 2.1], [0.2, 0.7, 0.1]), 0.8)
    events = rh.Events(np.flatnonzero(np.random.default_rng(0).random(200) < 0.6) * 0.1 + 0.1, 0, 21)
    matrix = rh.em_weights(model, events).branching.toarray()
    assert_allclose(rh.event_logliks(model, events).sum(), rh.loglik(model, events))
    assert_allclose(rh.decluster(model, events).parent_probability, np.tril(matrix, -1).max(axis=1), atol=1e-12)
    for i, column in enumerate(rh.sample_parents(model, events, 3000, seed=0).T[::10]):
        assert_frequencies(np.bincount(np.where(column < 0, 10 * i, column), minlength=len(events)), matrix[10 * i])


def test_a_rate_that_dies_out():
    wait = rh.next_event(rh.Model(rh.Baseline(lambda t: 1.0 * (t < 3)), rh.Exponential(1), 0), rh.Events([1.0], 0, 2))
    assert_allclose(wait.ppf([0.5, 0.9, 1]), [np.log(2), np.inf, np.inf])


@pytest.mark.parametrize("immigration", [stats.uniform(0, 2), rh.Baseline.from_grid([2, 3], [1, 0])])
def test_impossible_events_are_named(immigration):
    model, events = rh.Model(immigration, STEPS, 0.5), rh.Events([1, 2, 9, 10], 0, 11)
    for function in (rh.residuals, rh.intensity, rh.decluster, rh.sample_parents, rh.next_event, rh.monte_carlo_ks):
        with pytest.raises(rh.InputError, match=r"event at 9 \(row 2\) is impossible"):
            function(model, events)
    assert rh.event_logliks(model, events).sum() == rh.heldout_loglik(model, events, 2.5) == -np.inf
    assert rh.monte_carlo_loglik(model, events, seed=0).value == -np.inf
    with pytest.raises(rh.InputError, match="impossible"):
        rh.heldout_loglik(model, events, 9.5)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda m, e: rh.intensity(m, e, [1, 8]), r"times\[1\] is 8.0, outside"),
        (lambda m, e: rh.intensity(m, e, [np.nan]), "times"),
        (lambda m, e: rh.heldout_loglik(m, e, 99), "outside"),
        (lambda m, e: rh.heldout_loglik(m, e, None), "start is None"),
        (lambda m, e: rh.decluster(m, [e, e]), "One series"),
        (lambda m, e: rh.sample_parents(m, e, 0), "size"),
        (lambda m, e: rh.sample_immigrants(m, e, weights="other"), "weights"),
        (lambda m, e: rh.monte_carlo_loglik(m, e, 1), "draws"),
        (lambda m, e: rh.monte_carlo_ks(m, [1.0]), "no wait"),
        (lambda m, e: rh.forecast(m, e, -1), "horizon"),
        (lambda m, e: rh.forecast(m, e, "3 days"), "unit"),
        (lambda m, e: rh.forecast(m, e, 1e9, max_events=10_000), "limit of 10,000"),
        (lambda m, e: rh.forecast(MODELS["grid"], e, 1e9), "limit"),
        (lambda m, e: rh.forecast(MODELS["grid"], TIMES, 1), "marks"),
        (lambda m, e: rh.forecast(rh.Model(m.immigration, m.offspring, 2), e, 99, max_events=1e6), "explode"),
        (lambda m, e: rh.forecast(m, e, 1).interval(95), "0.95"),
        (lambda m, e: rh.forecast(m, e, 1).table([0.5]), "outside the forecast"),
        (lambda m, e: rh.forecast(m, TIMES, 1).probability(min_mark=1), "needs marks"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rh.InputError, match=message):
        call(MODELS["bunched"], WINDOWS["open"])
