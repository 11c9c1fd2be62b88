"""`Events` on the many kinds of object that hold times."""

import copy
import datetime as dt
import json
import pickle
import subprocess
import sys
import tracemalloc
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from renewal_hawkes import Events, InputError, RenewalHawkesWarning
from renewal_hawkes.events.realisations import as_events, as_realisations
from renewal_hawkes.events.stored_events import events_from_state, events_to_state

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.numerics.errors.RenewalHawkesWarning")

ISO = ["2024-03-30T12:00:00", "2024-03-31T00:00:00", "2024-04-01T12:00:00"]
ROME = pd.DatetimeIndex(ISO, tz="UTC").tz_convert("Europe/Rome")  # the clocks go forward in between


@pytest.mark.parametrize(
    "times",
    [
        *(np.array([3, 5, 12], dtype) for dtype in ("i1", "u1", "i4", "u8", "f2", "f4", ">f8", np.longdouble, object)),
        (3, 5.0, Decimal(12)),
        iter([3, 5, 12]),
        np.array([3.0, 0, 5, 0, 12])[::2],
        np.ma.array([3, 5, 12]),
        pd.Series([3, 5, 12], dtype="Int64"),
        pd.Series([3, 5, 12], dtype="category"),
        pd.Index([3.0, 5.0, 12.0]),
        [2**62 + 3, 2**62 + 5, 2**62 + 12],
        np.array([2**64 - 10, 2**64 - 8, 2**64 - 1], np.uint64),
    ],
)
def test_numbers_of_any_type(times):
    events = Events(times)
    assert_array_equal(events.times, [0, 2, 9])
    assert events.times.dtype == np.float64 and events.times.flags.c_contiguous
    assert (events.duration, events.conditioned, events.unit, events.notes) == (9, True, None, ())


@pytest.mark.parametrize(
    "times",
    [
        ISO,
        pd.Series(ISO),
        np.array(ISO, "S"),
        *(np.array(ISO, f"datetime64[{step}]") for step in ("h", "s", "ns")),
        [np.datetime64(text) for text in ISO],
        [dt.datetime(2024, 3, 30, 12), dt.date(2024, 3, 31), pd.Timestamp("2024-04-01 12:00")],
        ROME,
        pd.Series(ROME),
        list(ROME.to_pydatetime()),
        [stamp.isoformat() for stamp in ROME],
        pd.DatetimeIndex(ISO).to_period("h"),
    ],
)
def test_dates_of_any_type(times):
    events = Events(times, unit="hours")
    assert_array_equal(events.times, [0, 12, 48])
    assert_array_equal(events.clock(events.times), np.array(ISO, "datetime64[s]"))
    assert events.unit == "h" and Events(times).unit == "day"


def test_durations():
    for times in (pd.to_timedelta([1, 3], unit="min"), [dt.timedelta(minutes=1), dt.timedelta(minutes=3)]):
        events = Events(times, start=0, end="5 min", unit="s")
        assert events.times.tolist() == [60, 180] and events.duration == 300
        assert events.clock(60) == np.timedelta64(1, "m")


def test_nanoseconds_survive_in_any_century():
    events = Events(["1500-01-01T00:00:00.999999999", "1500-01-01T00:00:01.000000001"], unit="ns")
    assert_allclose(events.times, [0, 2], rtol=1e-15)
    assert Events([1_700_000_000_000_000_001], start=1_700_000_000_000_000_000).times[0] == 1


def test_window_rules():
    assert Events([0, 1, 2], start=0).conditioned and not Events([1, 2], start=0).conditioned
    assert Events([1, 2], end=10).duration == 9 and Events([1, 2], start=0.5).times.tolist() == [0.5, 1.5]
    assert Events(ROME, start="2024-03-30", unit="h").times[0] == 13  # midnight in Rome
    assert Events(ROME, start=np.datetime64("2024-03-30"), unit="h").times[0] == 12
    assert Events(ISO, start=dt.date(2024, 3, 30), end="2025", unit="day").duration == 277
    for start, end in [(0, 2), ("0", "2"), ("2024-01-01", "2024-01-03")]:
        empty = Events([], start, end)
        assert (len(empty), empty.duration, empty.conditioned) == (0, 2, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [1, np.inf]}, r"times\[1\] is inf"),
        ({"times": [1, None, 3]}, r"times\[1\] is None"),
        ({"times": [1, True]}, r"times\[1\] is True"),
        ({"times": [1, "2"]}, r"times\[1\] is '2'"),
        ({"times": [1, 10**400]}, r"times\[1\]"),
        ({"times": ["a", "b"]}, r"times\[0\] is 'a'"),
        ({"times": pd.Series([1, None], dtype="Int64")}, r"times\[1\]"),
        ({"times": pd.to_datetime(["2024-01-01", None])}, r"times\[1\] is NaT"),
        ({"times": [pd.Timestamp("2024-01-01"), pd.NaT]}, r"times\[1\] is NaT"),
        ({"times": [ROME[0], dt.datetime(2025, 1, 1)]}, "with a time zone"),
        ({"times": np.ma.array([1, 2], mask=[0, 1])}, r"times\[1\] is masked"),
        ({"times": np.ones((3, 2))}, r"shape \(3, 2\)"),
        ({"times": [[1, 2], [3]]}, "flat"),
        ({"times": np.array([True, False])}, "bool"),
        ({"times": [1j, 2j]}, "complex"),
        ({"times": 3.0}, "one-dimensional"),
        ({"times": "quakes.csv"}, "read_events"),
        ({"times": range(10**9)}, "limit is 200,000,000"),
        ({"times": [-1e308, 1e308]}, "too long"),
        ({"times": [], "end": 3}, "no events"),
        ({"times": [2, 1], "start": 1.5}, r"1 \(row 1\) lies outside"),
        ({"times": [1, 2], "start": 3, "end": 3}, "later than"),
        ({"times": [1, 2], "end": np.inf}, "end must be a finite"),
        ({"times": ISO, "start": 0}, "must be a date"),
        ({"times": ISO, "start": pd.NaT}, "must be a date"),
        ({"times": ISO, "start": ROME[0]}, "has a time zone"),
        ({"times": ISO, "unit": "month"}, "not known"),
        ({"times": [1, 2], "marks": [1]}, "2 times but 1 mark"),
        ({"times": [1, 2], "marks": [1, np.nan]}, r"marks\[1\]"),
        ({"times": pd.Series([1, 2]), "marks": pd.Series([1, 2], index=[1, 0])}, "indexes"),
        ({"times": [1, 2], "ties": "drop"}, "not known"),
        ({"times": [1, 2], "resolution": 0}, "above 0"),
        ({"times": [1, 1, 2], "ties": "error"}, "1 tie"),
        ({"times": [1, 1, 2], "seed": "x"}, "seed"),
        ({"times": [4, 4, 4]}, "All the times are equal"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        Events(**arguments)


def test_every_change_is_one_warning_and_one_note():
    with pytest.warns(RenewalHawkesWarning) as caught:
        events = Events([5, 1, 3, 3], marks=[50, 10, 30, 31])
    assert tuple(str(warning.message) for warning in caught) == events.notes and len(events.notes) == 2
    assert caught[0].filename == __file__
    assert events.marks.tolist() == [10, 30, 31, 50] and events.rows.tolist() == [1, 2, 3, 0]


def test_events_are_immutable_and_own_their_arrays():
    times, marks = np.array([0.0, 1.0]), np.array([5.0, 6.0])
    original = Events(times, marks=marks)
    times[1] = marks[1] = 99
    for events in (original, pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
        assert (events.times[1], events.marks[1]) == (1, 6)
        assert not any(array.flags.writeable for array in (events.times, events.marks, events.rows))
        with pytest.raises(AttributeError):
            events.duration = 5
        with pytest.raises(AttributeError):
            del events.times


@pytest.mark.parametrize(
    "times",
    [
        np.random.default_rng(0).uniform(1.7e9, 1.8e9, 40),
        np.random.default_rng(1).integers(10**9, 10**12, 40).astype("datetime64[ms]"),
        np.random.default_rng(2).uniform(-3.3, 1000.7, 40),
    ],
)
def test_a_bound_at_an_event_includes_it(times):
    times = np.sort(times)
    events = Events(times)
    for first in range(20):
        part = events.select(times[first], times[-1 - first])
        assert part.rows.tolist() == list(range(first, 40 - first))
        assert part.conditioned and part.duration == part.times[-1]
        inner = part.select(times[19], times[20])
        assert inner.rows.tolist() == [19, 20] and inner.conditioned


def test_select():
    events = Events([1, 2, 4, 8], end=10, marks=[1, 5, 6, 1])
    strong = events.select(min_mark=5)
    assert strong.conditioned and strong.times.tolist() == [0, 2] and strong.clock(strong.duration) == 10
    assert not events.select(start=1.5).conditioned and len(events.select(5, 7)) == 0
    with pytest.raises(InputError, match="outside the observed window"):
        events.select(end=11)
    with pytest.raises(InputError, match="needs marks"):
        Events([1, 2]).select(min_mark=1)


@pytest.mark.parametrize(
    "index", [None, ["a", "b", "c"], pd.date_range("2020", periods=3), [0.5, 1.5, 2.5], [7, 3, 2**62]]
)
def test_saved_state_is_lossless(index):
    zone = ZoneInfo("Asia/Tokyo")
    events = Events(pd.Series(ROME[[2, 0, 0]].tz_convert(zone), index=index), start="1500-01-01", marks=[1, 2, 3])
    restored = events_from_state(json.loads(json.dumps(events_to_state(events), allow_nan=False)))
    for name in ("times", "marks", "rows", "notes", "duration", "unit", "resolution", "conditioned", "timebase"):
        assert_array_equal(getattr(restored, name), getattr(events, name))


def test_damaged_state_is_refused():
    state = events_to_state(Events.unchecked(np.array([1.0, 2.0]), 3.0, parents=np.array([-1, 0])))
    assert events_from_state(state).parents.tolist() == [-1, 0]
    damaged = [state | {name: {"x": 1}} for name in state] + [None, {}]
    damaged += [state | change for change in ({"times": [2, 1]}, {"duration": 1}, {"parents": [1, 0]})]
    for wrong in damaged:
        with pytest.raises(InputError, match="damaged"):
            events_from_state(wrong)


def test_realisations():
    marked, empty = Events([1, 2], marks=[3, 4]), Events([], 0, 5)
    assert [len(part.marks) for part in as_realisations((marked, empty))] == [2, 0]
    assert len(as_realisations(ISO)) == 1 and as_events(marked) is marked
    assert {part.unit for part in as_realisations([ISO, ["2024-01-01T00:00:00", "2024-01-01T00:00:05"]])} == {"s"}
    for data, message in [([marked, [1, 2]], "marks"), ({"b": [1, np.nan]}, "Realisation 'b'"), ({}, "no real")]:
        with pytest.raises(InputError, match=message):
            as_realisations(data)
    with pytest.raises(InputError, match="One series"):
        as_events([marked, marked])


def test_clean_arrays_cost_one_copy_and_no_pandas():
    times = np.arange(1e6)
    tracemalloc.start()
    Events(times)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * times.nbytes
    code = "import sys, renewal_hawkes as rh; rh.Events([1, 2]); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_history():
    events = Events([1, 2, 4, 8], start=0, end=10, fit_from=4)
    assert (events.fit_from, events.first_scored, events.before(4).times.tolist()) == (4, 2, [1, 2])
    assert (events.before(4).duration, events.before(4).fit_from) == (4, None)
    assert [Events([1, 2], start, fit_from=1).first_scored for start in (0, None)] == [0, 1]
    assert Events([1, 2], fit_from=0.5).times.tolist() == [0.5, 1.5]
    assert Events(ROME, fit_from="2024-03-31 01:00", unit="h").fit_from == 12
    with pytest.warns(RenewalHawkesWarning, match="fit_from") as caught:
        assert events.select(start=1.5).fit_from == 2.5
    assert caught[0].message.code == "left-out" and events.select(start=5).fit_from is None
    for outside in (-1, 10, 11):
        with pytest.raises(InputError, match="fit_from.* lies outside"):
            Events([1, 2], start=0, end=10, fit_from=outside)
        with pytest.raises(InputError, match="fit_from.* lies outside"):
            events.select(fit_from=outside)


def test_types():
    for labels in (["b", "a", "b"], np.array([7, 2, 7]), pd.Categorical(["b", "a", "b"]), [True, False, True]):
        events = Events([3, 1, 2], types=labels)
        assert events.type_codes.tolist() == [0, 1, 1] and events.type_codes.dtype == np.int64
        assert {type(label) for label in events.type_labels} <= {str, int, bool}
    for labels in (["a", None], ["a", ""], [1, np.nan], pd.array(["a", pd.NA]), pd.Categorical(["a", None])):
        with pytest.raises(InputError, match=r"types\[1\]"):
            Events([1, 2], types=labels)
    for labels, message in [(range(65), "limit is 64"), (["a", 1], "mix text")]:
        with pytest.raises(InputError, match=message):
            Events(range(len(labels)), types=labels)
    joined = Events.from_types([[1, 5], [], [2.5]], start=0, marks=[[10, 50], [], [25]])
    assert (joined.type_labels, joined.types.tolist(), joined.notes) == ((0, 1, 2), [0, 2, 0], ())
    assert joined.marks.tolist() == [10, 25, 50] and joined.with_type_labels([2, 0]).type_codes.tolist() == [1, 0, 1]
    with pytest.raises(InputError, match="type 2 is not among"):
        joined.with_type_labels([0, 1])
    with pytest.raises(InputError, match="one scale"):
        Events.from_types({"a": ISO, "b": [1, 2]})
    with pytest.raises(InputError, match="others have none"):
        as_realisations([Events([1, 2], types=["a", "b"]), [1, 2]])


def test_a_bound_is_read_in_the_zone_of_the_column():
    columns = [pd.Series(ROME), ROME.tz_convert("dateutil/Europe/Rome"), pd.DataFrame({"t": ROME})]
    columns += [list(columns[1]), [dt.datetime.fromisoformat(stamp.isoformat()) for stamp in ROME]]
    for times in columns:
        events = Events(times, start="2024-03-30 12:00", end="2024-04-01 15:00", unit="h")
        assert (events.times[0], events.duration) == (1, 50)
        with pytest.raises(InputError, match="clocks change"):
            events.select(end="2024-03-31 02:30")


def test_arrow_columns_keep_their_zone():
    arrow = pytest.importorskip("pyarrow")
    column = arrow.array(ROME)
    for times in (column, arrow.chunked_array([column]), pd.Series(column, dtype=pd.ArrowDtype(column.type))):
        events = Events(times, start="2024-03-30 12:00", end="2024-04-01 15:00", unit="h")
        assert (events.times[0], events.duration) == (1, 50)


def test_polars_columns_keep_their_zone():
    polars = pytest.importorskip("polars")
    column = polars.Series("time", ROME.to_pydatetime().tolist())
    for times in (column, column.to_frame(), column.dt.cast_time_unit("ms")):
        events = Events(times, start="2024-03-30 12:00", end="2024-04-01 15:00", unit="h")
        assert (events.times[0], events.duration) == (1, 50)
    events = Events(column, marks=polars.Series([2.3] * len(column), dtype=polars.Float32))
    assert len(events.select(min_mark=2.3)) == len(column)


def test_marks_are_not_taken_for_times():
    series = pd.Series([4.1, 6.0, 4.4], index=pd.DatetimeIndex(ISO))
    for data in (series, (series.index, series), ([1, 2, 3], [4.1, 6.0, 4.4])):
        with pytest.raises(InputError, match="marks="):
            as_realisations(data)
    assert len(as_realisations(([1, 2, 3], [2, 5, 9]))) == 2
    assert Events(pd.Series([0, 12, 48], index=series.index)).duration == 48
    assert Events(np.array([[1], [2], [4]])).times.tolist() == [0, 1, 3]
    assert len(Events([1, 2, 3], marks=np.float32([2.2, 2.3, 2.4])).select(min_mark=2.3)) == 2


def test_notes_keep_their_codes():
    events = Events([1.7e9 + 5, 1.7e9, 1.7e9, 1.7e9 + 9], start=0)
    state = events_to_state(events)
    for version in (events, pickle.loads(pickle.dumps(events)), events_from_state(state)):
        assert [note.code for note in version.notes] == ["sorted", "empty-start", "ties"]
    del state["note_codes"], state["written"], state["clock"]["offsets"]
    assert [note.code for note in events_from_state(state).notes] == ["sorted", "other", "ties"]
    assert Events(np.arange(1, 50) * 1e9, start=0).notes == ()
