"""Ties: the jitter keeps its promises, and rounding does not spoil a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import renewal_hawkes as rh
from renewal_hawkes.events.ties import jitter, pair_counts
from renewal_hawkes.fitting import guided_jitter

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.numerics.errors.RenewalHawkesWarning")


def round_until_a_third_tie(times):
    step = brentq(lambda step: len(np.unique(np.round(times / step))) / len(times) - 2 / 3, 1e-3, 100, xtol=1e-4)
    return np.round(times / step) * step, step


@pytest.mark.parametrize(
    ("shape", "scale", "delay", "ratio"),
    [
        (0.2, 50, 7, 0.5),
        (0.3, 5, 8, 0.5),
        (0.5, 5, 3, 0.5),
        (0.5, 5, 10, 0.5),
        (0.75, 5, 10, 0.5),
        (0.75, 2, 6, 0.1),
        (1, 1, 5, 0.5),
        (1.25, 1, 3, 0.3),
        (1.5, 2, 4, 0.5),
    ],
)
def test_rounding_leaves_the_fit_in_place(shape, scale, delay, ratio):
    model = rh.Model(rh.Weibull(shape, scale), rh.Exponential(delay), ratio)
    times = rh.simulate(model, n=20_000, seed=0).times
    rounded, step = round_until_a_third_tie(times)
    events = rh.Events(rounded)
    assert events.resolution == pytest.approx(step)
    exact, jittered = (rh.fit(data, init=model).params for data in (times, events))
    for name in ("branching_ratio", "immigration.shape"):
        assert abs(jittered[name] - exact[name]) < 0.05, name


@pytest.mark.parametrize("law", [rh.Weibull(0.3, 4), rh.Weibull(3, 1.6)], ids=["bunched", "regular"])
def test_guided_jitter_beyond_the_events_that_it_learns_from(law, monkeypatch):
    monkeypatch.setattr(guided_jitter, "LEARNING_SIZE", 5000)
    true = rh.simulate(rh.Model(law, rh.Exponential(5), 0.4), n=15_000, seed=0).times
    written = np.round(true) - np.round(true[0])
    events = rh.Events(written)
    assert "Guided" in events.notes[0] and np.abs(events.times - written).max() <= 0.5
    plain = jitter(written, written[-1], 1.0, np.random.default_rng(0), coarse=True)
    exact, guided, blurred = (rh.fit(times[5000:]).model.immigration.shape for times in (true, events.times, plain))
    assert abs(guided - exact) < abs(blurred - exact) / 2


def test_a_fit_says_when_the_step_blurs_its_rhythm():
    true = rh.simulate(rh.Model(rh.Weibull(3, 2), rh.Exponential(5), 0.5), n=2000, seed=0).times
    for step, blurred in [(1, True), (0.05, False)]:
        events = rh.Events(np.round(true / step) * step)
        assert events.resolution and any("waits spans" in text for text in rh.fit(events).warnings) == blurred


def test_a_model_that_does_not_fit_does_not_guide():
    model = rh.Model(rh.LogNormal(3, 3), rh.Omori(2, 0.3), 0.5)
    rounded, _ = round_until_a_third_tie(rh.simulate(model, n=10_000, seed=0).times)
    assert "All events were jittered" in rh.Events(rounded).notes[0]


def test_a_record_with_a_long_gap_is_not_guided():
    written = np.round(rh.simulate(rh.Model(rh.Weibull(3, 2), rh.Exponential(5), 0.4), n=10_000, seed=0).times)
    assert "All events were jittered" in rh.Events(np.append(written, written + 1e7)).notes[0]


@pytest.mark.parametrize("period", [0.4, 0.7, 0.9])
def test_a_beat_that_is_quicker_than_the_clock(period):
    written = np.round(period * np.arange(1500))
    events = rh.Events(written)
    assert (np.diff(events.times) > 0).all() and np.abs(events.times - written).max() <= 0.5
    assert rh.fit(events).model.immigration.shape > 5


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


@pytest.mark.parametrize("shape", [0.5, 1, 2])
def test_jitter_is_seeded_and_follows_the_unit(shape):
    times = np.round(np.cumsum(np.random.default_rng(0).weibull(shape, 2000)))
    events = rh.Events(times)
    assert_array_equal(rh.Events(times[::-1]).times, events.times)
    assert (rh.Events(times, seed=1).times != events.times).any()
    assert events.conditioned and events.times[-1] == events.duration == times[-1] - times[0]
    wider = rh.Events(times, start=times[0] - 0.2, end=times[-1] + 0.1)
    assert not wider.conditioned and 0 < wider.times[0] and wider.times[-1] <= wider.duration
    for factor, shift in [(1e-6, 0), (1e6, 0), (1, 1.7e9)]:
        assert_allclose(rh.Events(times * factor + shift).times / factor, events.times, atol=1e-9)


def test_merge_keeps_the_largest_mark():
    events = rh.Events([1, 1, 2, 2, 3], marks=[4, 6, 5, 5, 1], ties="merge")
    assert (events.times.tolist(), events.rows.tolist(), events.resolution) == ([0, 1, 2], [1, 2, 4], 1)
