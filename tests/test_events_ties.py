"""Ties: the jitter keeps its promises, and rounding does not spoil a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import renewal_hawkes as rh
from renewal_hawkes.ties import pair_counts

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.errors.RenewalHawkesWarning")


def round_until_a_third_tie(times):
    step = brentq(lambda step: len(np.unique(np.round(times / step))) / len(times) - 2 / 3, 1e-3, 100, xtol=1e-4)
    return np.round(times / step) * step, step


@pytest.mark.parametrize(("shape", "scale", "delay"), [(0.5, 5, 3), (0.5, 5, 10), (0.75, 5, 10), (1, 1, 5)])
def test_rounding_leaves_the_fit_in_place(shape, scale, delay):
    model = rh.Model(rh.Weibull(shape, scale), rh.Exponential(delay), 0.5)
    times = rh.simulate(model, n=20_000, seed=0).times
    rounded, step = round_until_a_third_tie(times)
    events = rh.Events(rounded)
    assert events.resolution == pytest.approx(step)
    exact, jittered = (rh.fit(data, init=model).params for data in (times, events))
    for name in ("branching_ratio", "immigration.shape"):
        assert abs(jittered[name] - exact[name]) < 0.05, name


def test_jitter_stays_ordered_in_the_window_and_near_the_written_time():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        step, origin = rng.choice([1e-6, 1e-3, 1.0, 60.0]), rng.choice([0, -50.0, 1.7e9])
        ticks = np.round(np.cumsum(rng.weibull(rng.choice([0.3, 1]), rng.integers(5, 400)) * rng.uniform(0.2, 5)))
        times = origin + step * np.concatenate([[-1, -1], ticks, [ticks[-1] + 1] * 3])
        start, end = rng.choice([None, times[0], times[0] - step / 3]), rng.choice([None, times[-1] + step])
        events = rh.Events(times, start, end, resolution=step, seed=seed)
        written = times - (times[0] if start is None else start)
        assert (np.diff(events.times) > 0).all() and events.times[-1] <= events.duration, seed
        assert events.times[0] == 0 if events.conditioned else events.times[0] > 0, seed
        assert events.conditioned == (written[0] == 0) and (end is not None or events.times[-1] == written[-1]), seed
        assert np.abs(events.times - written).max() <= 0.5001 * step, seed


def test_pair_counts_against_all_pairs():
    ticks = np.sort(np.random.default_rng(0).integers(0, 100, 200))
    lags = (ticks[None, :] - ticks[:, None])[np.triu_indices(len(ticks), 1)]
    assert_array_equal(pair_counts(ticks * 0.1, 0.1), np.bincount(lags)[:5])


def test_only_what_must_move_moves():
    assert rh.Events([0, 1, 2, 5], resolution=1).times.tolist() == [0, 1, 2, 5]
    repeats = np.repeat(np.cumsum(np.random.default_rng(0).integers(1, 999, 300)), [1, 2, 1] * 100)
    moved = rh.Events(repeats).times != repeats - repeats[0]
    assert moved.tolist() == [False, True, True, False] * 100


def test_jitter_is_seeded_and_follows_the_unit():
    times = np.round(np.cumsum(np.random.default_rng(0).weibull(0.5, 2000)))
    events = rh.Events(times)
    assert_array_equal(rh.Events(times[::-1]).times, events.times)
    assert (rh.Events(times, seed=1).times != events.times).any()
    for factor, shift in [(1e-6, 0), (1e6, 0), (1, 1.7e9)]:
        assert_allclose(rh.Events(times * factor + shift).times / factor, events.times, atol=1e-9)


def test_merge_keeps_the_largest_mark():
    events = rh.Events([1, 1, 2, 2, 3], marks=[4, 6, 5, 5, 1], ties="merge")
    assert (events.times.tolist(), events.rows.tolist(), events.resolution) == ([0, 1, 2], [1, 2, 4], 1)
