"""Ties, rounding intervals and counts: what is known of each time stays true, whatever the seed."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import renewal_hawkes as rh
from renewal_hawkes.events.realisations import as_realisations
from renewal_hawkes.events.rounding import rounded_like
from renewal_hawkes.events.stored_events import events_from_state, events_to_state

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.numerics.errors.RenewalHawkesWarning")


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


def test_only_what_must_move_moves():
    given = rh.Events([0, 1, 2, 5], resolution=1)
    assert given.times.tolist() == [0, 1, 2, 5] and rh.Events([0, 1, 2, 5]).intervals is None
    assert_array_equal(given.intervals, [[0, 0.5, 1.5, 5], [0, 1.5, 2.5, 5]])
    distinct = np.cumsum(np.random.default_rng(0).integers(1, 999, 300))
    stray, repeats = np.sort(np.append(distinct, distinct[7])), np.repeat(distinct, [1, 2, 1] * 100)
    assert np.flatnonzero(rh.Events(stray).times != stray - stray[0]).tolist() == [7, 8]
    assert rh.Events(stray).intervals is None
    low, high = rh.Events(repeats).intervals
    assert (high - low).tolist() == [0, *[1] * 398, 0]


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


def assert_consistent(events, table):
    "`table` has the written time, the mark and the type of each row."
    (low, high), rows = events.intervals or (events.times, events.times), events.rows
    assert (np.diff(events.times) > 0).all() and (0 <= low).all() and (high <= events.duration).all()
    assert_allclose(events.times.clip(low, high), events.times, rtol=1e-12)
    assert events.conditioned == (len(events) > 0 and events.times[0] == 0)
    assert_array_equal(events.marks, table["mark"][rows])
    assert_array_equal(events.types, table["type"][rows])
    assert (np.abs(events.clock(events.times) - table["time"][rows]) <= 0.5 + 1e-9).all()
    if events.fit_from:
        history = table["time"][rows] < events.clock(events.fit_from) - 1e-9
        assert_array_equal(events.times < events.fit_from, history)
        assert (high[history] < events.fit_from).all() and (low[~history] >= events.fit_from).all()


@pytest.mark.parametrize("seed", range(60))
def test_everything_follows_its_event(seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([8, 200])
    table = {"time": np.append([0, 0, 30, 30], rng.integers(0, 31, n)), "mark": rng.random(n + 4)}
    table["type"] = rng.choice(["a", "b", "c"], n + 4)
    options = {"start": rng.choice([None, 0, -0.2]), "end": rng.choice([None, 30, 33]), "unit": "h", "resolution": 1}
    options |= {"fit_from": rng.choice([None, 10, 10.3]), "marks": table["mark"], "types": table["type"]}
    events, again = (rh.Events(table["time"], **options, seed=k) for k in (seed, seed + 1))
    cuts = [{}, {"start": 5, "end": 20}, {"start": 12.2}, {"min_mark": 0.5}, {"end": 25, "fit_from": 15}]
    for cut in cuts:
        part, other = events.select(**cut), again.select(**cut)
        assert (part.duration, sorted(part.rows)) == (other.duration, sorted(other.rows))
        if "min_mark" not in cut:
            assert_array_equal(part.intervals, other.intervals)
        redrawn = [part.with_times(times) for times in (rng.uniform(*part.intervals), *part.intervals)]
        saved = events_from_state(json.loads(json.dumps(events_to_state(part))))
        assert events_to_state(saved) == events_to_state(part)
        for version in (part, saved, pickle.loads(pickle.dumps(part)), part.in_unit("day"), part.before(7.1), *redrawn):
            assert_consistent(version, table)


def test_stray_ties_do_not_cross_a_bound():
    times = [0, 3, 7, 7, 7, 12, 20]
    for seed in range(20):
        whole = rh.Events(times, seed=seed)
        assert whole.select(fit_from=7).first_scored == rh.Events(times, fit_from=7, seed=seed).first_scored == 2
        assert len(whole.select(start=7)) == len(whole.select(end=7)) == 5


@pytest.mark.parametrize("pairs", [2, 40])
def test_tied_types_come_in_random_order_even_at_the_ends(pairs):
    times, sides = np.repeat(np.arange(pairs), 2), np.tile(["buy", "sell"], pairs)
    codes = np.array([rh.Events(times, types=sides, seed=seed).type_codes for seed in range(200)])
    for place in (0, 2, -1):
        assert stats.binomtest(int(codes[:, place].sum()), 200).pvalue > 1e-4
    assert_array_equal(rh.Events(times, types=sides[::-1]).type_codes, codes[0])
    assert_array_equal(rh.Events(times, types=["one"] * len(times)).times, rh.Events(times).times)


def test_merge_keeps_one_event_of_each_type():
    events = rh.Events([1, 2, 2, 2, 3], types=list("aabab"), marks=[1, 2, 3, 4, 5], ties="merge")
    assert sorted(events.rows) == [0, 2, 3, 4] and (np.diff(events.times) > 0).all()


@pytest.mark.parametrize("step", [1, 0.25, 7, 1 / 1440])
def test_short_realisations_are_judged_together(step):
    rng = np.random.default_rng(0)
    rounded = [step * np.round(np.cumsum(rng.exponential(6, 15))) for _ in range(60)]
    *parts, exact = as_realisations([*rounded, np.cumsum(rng.exponential(6, 15))])
    assert exact.intervals is None
    for part in parts:
        assert part.resolution == pytest.approx(step)
        assert (part.intervals[0] <= part.times).all() and (part.times <= part.intervals[1]).all()


@pytest.mark.parametrize(
    ("name", "rounded"),
    [("tohoku", False), ("italy", False), ("trades_epoch_ms", True), ("lobster_trades", True)],
)
def test_which_real_files_have_intervals(shared, name, rounded):
    assert (rh.read_events(shared / "data" / f"{name}.csv").intervals is not None) == rounded


def test_counts():
    days = pd.to_datetime(["2024-03-01", "2024-03-02", "2024-03-03", "2024-03-05", "2024-03-06"])
    counts, bins = [2, 0, 3, 0], pd.IntervalIndex.from_breaks(days)
    for edges in (days, bins, list(zip(days[:-1], days[1:], strict=True)), (days[:-1], days[1:])):
        events = rh.Events.from_counts(counts, edges, fit_from="2024-03-03")
        assert_array_equal(events.intervals, [[0, 0, 2, 2, 2], [1, 1, 4, 4, 4]])
        assert (events.duration, events.conditioned, events.first_scored, events.unit) == (5, False, 2, "day")
    assert events.select(start="2024-03-02").edges.tolist() == [0, 1, 3, 4]
    assert events_from_state(events_to_state(events)).edges.tolist() == [0, 1, 2, 4, 5]
    with pytest.raises(rh.InputError, match="cuts the bin"):
        events.select(end="2024-03-04")
    typed = rh.Events.from_counts(pd.DataFrame({"b": [1, 2], "a": [0, 1]}), [0, 1, 2])
    assert typed.types[0] == "b" and sorted(typed.types[1:]) == ["a", "b", "b"]
    assert len(rh.Events.from_counts([0, 0], [0, 1, 2])) == 0


@pytest.mark.parametrize(
    ("counts", "edges", "message"),
    [
        ([1, -1], [0, 1, 2], r"counts\[1\] is -1"),
        ([1, 0.5], [0, 1, 2], r"counts\[1\] is 0.5"),
        ([1, np.nan], [0, 1, 2], r"counts\[1\] is nan"),
        ([1, 1], [0, 1], "3 edges"),
        ([1, 1], [0, 2, 1], "overlaps"),
        ([1, 1, 1], [(0, 2), (1, 3), (3, 4)], "overlap"),
        ([1, 1, 1], [(0, 1), (2, 3), (3, 4)], "hole"),
        ([2**62, 2**62], [0, 1, 2], "limit is 10,000,000"),
        ([], [0], "no counts"),
    ],
)
def test_bad_counts(counts, edges, message):
    with pytest.raises(rh.InputError, match=message):
        rh.Events.from_counts(counts, edges)


def test_a_simulation_is_rounded_as_the_data_were():
    true = np.append(0, np.cumsum(np.random.default_rng(0).exponential(1, 300)))
    exact, data = (rh.Events(times, end=400, fit_from=50) for times in (true, np.round(true)))
    assert_array_equal(rounded_like(exact, data).intervals, data.intervals)
    assert rounded_like(exact, exact) is exact
