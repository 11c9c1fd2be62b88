"""Fits of rounded times and counts. The statistical checks over a grid are in the study of rounded times."""

import math

import numpy as np
import pytest
from scipy import stats

import renewal_hawkes as rh
from renewal_hawkes.fitting.stochastic_em import block_logliks, block_starts
from renewal_hawkes.likelihood.intensities import gap_logliks

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.RenewalHawkesWarning", "error::RuntimeWarning")
TRUTH = rh.Model(rh.Weibull(0.7, 4), rh.Exponential(1), 0.5)


def rounded(model, step, n=1000, seed=0):
    return rh.Events(step * np.round(rh.simulate(model, n=n, seed=seed).times / step), resolution=step)


def near_the_truth(fit, truth):
    "Whether all estimates are within the errors that one fit in a thousand exceeds."
    limit = stats.norm.isf(0.0005 / len(truth.params))
    return all(abs(fit.params[name] - value) < limit * fit.stderr[name] for name, value in truth.params.items())


def test_a_fine_clock_is_not_treated():
    events = rounded(TRUTH, 1e-4)
    fit = rh.fit(events)
    assert fit.rounding is None and fit.params == rh.fit(events, rounding="ignore").params


def test_the_seed_decides_the_result_and_information_is_lost():
    events = rounded(TRUTH, 2, n=500)
    first, again, other = (rh.fit(events, seed=seed) for seed in (1, 1, 2))
    assert first.params == again.params != other.params
    as_exact = rh.fit(first.exact_series, rounding="ignore")
    lossy, whole = (fit.stderr["offspring.scale"] / fit.params["offspring.scale"] for fit in (first, as_exact))
    assert lossy > whole
    drawn = first.exact_series[0].times
    assert np.all((events.intervals[0] <= drawn) & (drawn <= events.intervals[1]))


def test_counts_in_unequal_and_empty_bins():
    edges = np.cumsum(np.append(0, np.tile([0.5, 1, 2], 800)))
    counts = np.histogram(rh.simulate(TRUTH, end=edges[-1], seed=0).times, edges)[0]
    fit = rh.fit(rh.Events.from_counts(counts, edges))
    assert fit.n == counts.sum() and near_the_truth(fit, TRUTH)
    assert np.array_equal(np.histogram(fit.exact_series[0].times, edges)[0], counts)


def test_a_delay_far_below_the_step_has_no_interval():
    truth = rh.Model(rh.Weibull(0.8, 50), rh.Exponential(1e-5), 0.4)
    fit = rh.fit(rounded(truth, 1, n=600))
    low, high = fit.conf_int()["offspring.scale"]
    assert "hidden-by-rounding" in fit.codes and math.isnan(low) and math.isnan(high)
    assert abs(fit.params["branching_ratio"] - 0.4) < 3.3 * fit.stderr["branching_ratio"]


def test_a_power_law_leaves_the_exponential_limit_where_jitter_puts_it():
    truth = rh.Model(rh.Weibull(0.8, 4.4), rh.Omori(0.3, 1.5), 0.5)
    events = rounded(truth, 1.5, n=2000)
    assert rh.fit(events, offspring="omori", rounding="ignore").params["offspring.alpha"] > 1e3
    assert near_the_truth(rh.fit(events, offspring="omori"), truth)


@pytest.mark.parametrize("options", [{"offspring": "histogram", "bins": 5}, {"method": "complete-em"}], ids=str)
def test_the_em_estimators(options):
    events = rounded(TRUTH, 1, n=500)
    reference, fit = rh.fit(events), rh.fit(events, **options)
    gap = abs(fit.params["branching_ratio"] - reference.params["branching_ratio"])
    assert fit.rounding and gap < 3.3 * reference.stderr["branching_ratio"]


def test_the_seed_hardly_moves_a_real_fit(shared):
    path = shared / "data/trades_epoch_ms.csv"
    fits = [rh.fit(rh.read_events(path, seed=seed), seed=seed) for seed in range(2)]
    for name, error in fits[0].stderr.items():
        spread = np.std([fit.params[name] for fit in fits], ddof=1) / error
        assert not spread > math.sqrt(stats.chi2.isf(0.001, 1)) / 3, name


@pytest.mark.parametrize("ratio", [0, 0.5, 0.97])
@pytest.mark.parametrize("law", [rh.Weibull(0.4, 2), rh.Gamma(3, 2), rh.LogNormal(2, 1), rh.Exponential(3)], ids=repr)
def test_blocks_equal_the_sums_of_their_events(law, ratio):
    trend = rh.Baseline.from_grid([0, 500], [0.5, 1.5])
    for offspring, options in [(rh.Exponential(1), {}), (rh.Histogram([0, 1, 2], [0.7, 0.3]), {"start": 0})]:
        model = rh.Model(law, offspring, ratio, trend=trend if options else None)
        times = rh.simulate(model, n=3000, seed=0).times
        events = rh.Events(times, fit_from=times[50] * 1.001 if options else None, **options)
        expected = np.add.reduceat(gap_logliks(model, events), block_starts(events))
        np.testing.assert_allclose(block_logliks(model, [events]), expected, atol=1e-7)
