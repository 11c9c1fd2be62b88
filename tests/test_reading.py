"""`read_events` on real files, on awkward ones, and on those that it must refuse."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from renewal_hawkes import InputError, RenewalHawkesWarning, read_events
from renewal_hawkes.events.clock import SECONDS
from renewal_hawkes.reading import sources, tables

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.numerics.errors.RenewalHawkesWarning")


@pytest.fixture(autouse=True, params=["by record", "by pandas"])
def _either_parser(request, monkeypatch):
    "Every file must give the same answer whether or not it counts as large."
    monkeypatch.setattr(tables, "LARGE_BYTES", 0 if request.param == "by pandas" else sources.MAX_BYTES)


def read(content, **options):
    return read_events(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


@pytest.mark.parametrize(
    ("name", "count", "span", "ties", "resolution"),
    [
        ("usgs_comcat.csv", 14_500, 1_258_081_877.381, 0, None),
        ("ingv_campi_flegrei.csv", 1_207, 198_406_836.349, 1, 1e-3),
        ("trades_epoch_ms.csv", 1_000, 207.355, 295, 1e-3),
        ("lobster_trades.csv", 11_419, 23_399.528368, 3_236, 1e-6),
        ("tohoku.csv", 483, 34_669.95625, 1, 1 / 1440),
        ("grasshopper_spikes.txt", 929, 9_992_600, 0, None),
    ],
)
def test_real_files(shared, name, count, span, ties, resolution):
    events = read_events(shared / "data" / name)
    scale = float(SECONDS.get(events.unit, 1))
    assert len(events) == count and (np.diff(events.times) > 0).all()
    assert_allclose([events.duration * scale, events.times[-1] * scale], span, rtol=1e-14)
    assert len(read_events(shared / "data" / name, ties="merge")) == count - ties
    assert events.resolution is None if resolution is None else events.resolution * scale == pytest.approx(resolution)


def test_real_groups(shared):
    path = shared / "data" / "audusd_week.csv.gz"
    hours = read_events(path, by="hour", start=0, end=3600)
    table = pd.read_csv(path, dtype=str)
    assert list(hours) == list(range(1, 122)) and sum(map(len, hours.values())) == 246_661
    for events in hours.values():
        assert_array_equal(events.times, list(map(float, table["time"][events.rows])))


@pytest.mark.parametrize(
    "text",
    [
        "10\n12.5\n17",
        "10 # first\n12.5\n\n17\n\x1a",
        "time\n10\n12,5\n17",
        "10\n12,5\n17",
        '"10,0"\n"12,5"\n"17,0"',
        "10,0 3\n12,5 1\n17,0 2",
        "10,3\n12.5,1\n17,2",
        "a,10\nb,12.5\nc,17",
        ",0\n0,10\n1,12.5\n2,17",
        "sep=;\nTIME;x\n10;1\n12,5;1\n17;1",
        "Exported,2024-01-01\ntime,mag\n10,1\n12.5,1\n17,1",
        "My events\n3 in all\n\nt\n10\n12.5\n17",
        "time,mag\ns,-\n10,1\n12.5,1\n17,1",
        "time,mag,\n10,1,\n12.5,1\n17,1,,",
        "time,2020,2021\n10,1,1\n12.5,1,1\n17,1,1",
        "time,tags\n10,1;2\n12.5,3;4\n17,5;6",
        "time,note\n10,a 1\n12.5,b 2\n17,c 3",
        'time,size\n10,5" disk\n12.5,"a ""b"" c"\n17,"#x\n#y"',
        "id,time\n#1001,10\n#1002,12.5\n#1003,17",
        "% time mag\n10\t\t1\n12.5\t1\n17\t\t1",
        "| time | mag |\n| 10 | 1 |\n| 12.5 | 1 |\n| 17 | 1 |",
        "time;mag\n1.010,0;1\n1.012,5;1\n1.017,0;1",
        "time,mag\n-10,1\n-7.5,1\n-3e0,1",
        "time\n09:30:00\n09:30:02.5\n09:30:07",
        "2024-01-01 23:59:58\n2024-01-02 00:00:00.5\n2024-01-02 00:00:05",
        "2024-01-01 23:59:58,a,b\n2024-01-02 00:00:00.5,a,b\n2024-01-02 00:00:05,a,b",
        "2024-01-01 23:59:58 4\n2024-01-02 00:00:00.5 5\n2024-01-02 00:00:05 6",
        "time mag\n2024-01-01 23:59:58 4\n2024-01-02 00:00:00.5 5\n2024-01-02 00:00:05 6",
        "when\nJan 1, 2024 11:59:58 PM\nJan 2, 2024 12:00:00.5 AM\nJan 2, 2024 12:00:05 AM",
        "time\n2016-12-31T23:59:58Z\n2016-12-31T23:59:60.5Z\n2017-01-01T01:00:05+01:00",
        "date,time\n45292,23:59:58\n45293,00:00:00.5\n45293,00:00:05",
        "date,time\n20240101,235958\n20240102,000000.5\n20240102,000005",
        "date,time\n20240101,235958\n20240102,0.5\n20240102,5",
        "date,hour,min,sec\n2024-01-01,23,59,58\n2024-01-02,0,0,0.5\n2024-01-02,0,0,5",
        "Year Mo Dy Hr Mn Sec M\n1500 1 1 23 59 58 6\n1500 1 1 23 59 60.5 6\n1500 1 2 0 0 5 6",
        "2024 1 1 23 59 58 6.1\n2024 1 2 0 0 0.5 6.3\n2024 1 2 0 0 5 6.2",
        "id,ts\n1206419187,1700000000000\n1206419188,1700000002500\n1206419189,1700000007000",
        "timestamp\n-1000000000000\n-999999997500\n-999999993000",
        "time_ms\n1000\n3500\n8000",
        "timestamp,response_time\n1700000000,5\n1700000002.5,6\n1700000007,9",
        "ts,ts_ns\n1700000000,1700000000000000000\n1700000002,1700000002500000000\n1700000007,1700000007000000000",
    ],
)
def test_the_same_three_events(text):
    assert read(text, unit="s").times.tolist() == [0, 2.5, 7]


@pytest.mark.parametrize(
    ("text", "message", "option", "gap"),
    [
        ("date\n01/02/2024\n01/03/2024", "date_order='dmy'", {"date_order": "dmy", "unit": "day"}, 29),
        ("date\n24/02/01\n24/02/03", "date_order='ymd'", {"date_order": "ymd", "unit": "day"}, 2),
        ("1,5\n2,7", "decimal=','", {"decimal": ","}, 1.2),
        ("1,5\n2,3", "delimiter=','", {"delimiter": ",", "column": "0"}, 1),
        ("t\tm\n1,500\t1\n2,750\t1", "decimal='.'", {"decimal": "."}, 1250),
        ("t;m\n1.500;1,5\n2.750;1,5", "decimal=','", {"decimal": ","}, 1250),
        ("time,timestamp\n1,5\n2,9", "column='time' or column='timestamp'", {"column": "TIMESTAMP"}, 4),
        ("start_time,end_time\n1,5\n2,9", "column='start_time' or", {"column": 1}, 4),
        ("time,time\n1,5\n2,9", "column=0 or column=1", {"column": 1}, 4),
        ("1;5\n2.5;9", "column=", {"column": "1"}, 4),
        ("t\n1000000000\n1000000004", "epoch='none'", {"epoch": "none"}, 4),
    ],
)
def test_ambiguity_stops_and_the_option_settles_it(text, message, option, gap):
    common = {"unit": "us"} if "epoch" in option else {}
    with pytest.raises(InputError, match=message):
        read(text, **common)
    assert read(text, **common, **option).duration == pytest.approx(gap)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("time\noops\n1\n2\n3", 2),
        ("onset\n1.2.3\n1\n2\n3", 2),
        ("NaN\n1\n2\n3", 1),
        ("x,5\n1.5,6\n2.5,4\n3.5,5", 1),
        ("time,m\n1,5\n#N/A,5\n2,5\n3,5", 3),
        ("# note\n\ntime,m\n1,5\n\n,5\n2,5\n3,5", 6),
        ('time,m\n1,"a\nb"\n2,c\ninf,d\n3,e', 5),
        ("time,m\n1,5\n1,5,5\n2,5\n3,5", 3),
        ("time m\n1 5\n5\n2 5\n3 5", 3),
        ("time\n2023-02-27\n2023-02-28\n2023-02-29\n2023-03-01", 4),
        ("time\n2023-02-27\n2023-02-28\n12:00\n2023-03-01", 4),
        ("y,m,d\n2023,2,27\n2023,2,28\n2023,0,0\n2023,3,1", 4),
        ("time\n1700000000000\n1700000001000\n0\n1700000002000", 4),
        ("time\n1700000000000\n1700000001000\n1700000001\n1700000002000", 4),
    ],
)
def test_a_bad_row_is_an_error_or_dropped_and_counted(text, line):
    with pytest.raises(InputError, match=f"line {line} .*drop_bad_rows=True"):
        read(text)
    events = read(text, drop_bad_rows=True)
    assert len(events) == 3 and "Dropped 1 row" in events.notes[-1]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no numbers or dates"),
        ("time,mag\n", {}, "no events"),
        ("time,updated\nsoon,2024-01-01\nlater,2024-01-02", {}, "column="),
        ("time,mag\n1,5,3\n2,5,4", {}, "header has 2 fields"),
        ("time\n23:58:00\n23:59:00\n00:01:00\n00:02:00\n00:03:00\n00:04:00", {}, "after midnight"),
        ("date,time\n20240101,2359\n20240102,5", {}, "packed clock time or a count"),
        ('{"times": [1, 2', {}, "not a valid JSON"),
        (bytes(range(256)) * 20, {}, "not a text table"),
        (gzip.compress(b"1\n2\n" * 99, mtime=0)[:-9], {}, "cannot be read"),
        (b"PAR1 broken", {}, "not a valid Parquet"),
        (b"t\xe4\n1", {"encoding": "utf-8"}, "encoding="),
        ("t\n1", {"encoding": "klingon"}, "encoding="),
        ("t\n1", {"column": "x"}, "The columns are 't'"),
        ("t\n1", {"epoch": "days"}, "not known"),
        ("t\n1", {"delimiter": ";;"}, "one character"),
        ("t\n1", {"min_mark": 3}, "needs marks"),
        ("t\n1\n2", {"start": 5}, "run from 1 to 2"),
        ("t\n1\n2", {"start": 2, "end": 1}, "later than"),
        ("t,m\n1,\n2,3", {"marks": "m"}, "column 'm' on line 2"),
        ("t,g\n1,a\n1,a\n2,a", {"by": "g", "ties": "error"}, "Group 'a'"),
    ],
)
def test_refusals(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_paths_packing_and_the_size_limit(tmp_path, monkeypatch):
    content = b"time\n1\n4\n" + b"\n" * 5000
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as writer:
        writer.writestr("events.csv", content)
    forms = [content, gzip.compress(content), bz2.compress(content, 1), lzma.compress(content), archive.getvalue()]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(forms[1])))
    assert read_events("-").duration == 3
    for missing in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot be read"):
            read_events(missing)
    for form in forms:
        (tmp_path / "events").write_bytes(form)
        assert read_events(tmp_path / "events").duration == 3
        with monkeypatch.context() as patch, pytest.raises(InputError, match="the limit"):
            patch.setattr(sources, "MAX_BYTES", 1000)
            read_events(tmp_path / "events")


@pytest.mark.parametrize(
    ("encoding", "header"),
    [("cp1252", "Größe"), ("cp1251", "Магнитуда землетрясения"), ("shift_jis", "地震のマグニチュード")],
)
def test_code_pages(encoding, header):
    assert read(f"time;{header}\n1;5\n2;6".encode(encoding), marks=header).marks.tolist() == [5, 6]


def test_parquet_keeps_nanoseconds_and_zones(tmp_path):
    pytest.importorskip("pyarrow")
    counts = 1_700_000_000_000_000_000 + np.array([0, 1, 7])
    dates = pd.to_datetime(counts, utc=True).tz_convert("Asia/Tokyo")
    for frame in (pd.DataFrame({"t": counts, "m": 1.5}), pd.DataFrame({"m": 1.5}, index=dates)):
        frame.to_parquet(tmp_path / "events")
        events = read_events(tmp_path / "events", marks="m", unit="ns")
        assert_allclose(events.times, [0, 1, 7], rtol=1e-15)
        assert events.clock(0) == np.datetime64(int(counts[0]), "ns")


def test_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    dates = pd.to_datetime(["2024-01-01 23:00", "2024-01-02 00:00", "2024-01-02 06:30"])
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
        pd.DataFrame({"About": ["words only"]}).to_excel(writer, sheet_name="cover", index=False)
        pd.DataFrame({"Date": dates.date, "Time": dates.time}).to_excel(writer, sheet_name="split", startrow=2)
        pd.DataFrame({"when": dates + pd.Timedelta("1D")}).to_excel(writer, sheet_name="joined", index=False)
    assert "sheet=" in read_events(path).notes[0]
    for sheet, day in [(None, 1), ("joined", 2), ("2", 2)]:
        events = read_events(path, sheet=sheet, unit="h")
        assert events.times.tolist() == [0, 1, 7.5] and events.clock(0) == np.datetime64(f"2024-01-0{day}T23")


def test_rows_join_back_to_pandas():
    text = "# note\ntime,mag\n9,1\n\n,\n3,2\n# pause\n5,3\n"
    events = read(text, marks="mag")
    assert_array_equal(pd.read_csv(io.StringIO(text), comment="#")["mag"][events.rows], [2, 3, 1])


def test_selection():
    text = "time,mag\n1700000000,6\n1700000010,3\n1700000020,6\n1700000030,3"
    for start in ("1700000010", 1700000010, "2023-11-14T22:13:30", "2023-11-15T07:13:30+09:00"):
        assert read(text, start=start).times.tolist() == [0, 10, 20]
    strong = read(text, marks="mag", min_mark=5)
    assert strong.times.tolist() == [0, 20] and strong.duration == 30
    assert read("t\n0.1\n0.2\n0.3\n0.4", start="0.2", end="0.3").rows.tolist() == [1, 2]
    assert len(read("time\n", start=0, end=5)) == 0


def test_bounds_follow_the_offsets_of_the_file():
    text = "time\n2023-10-20T10:00+02:00\n2023-10-21T10:00+02:00\n2023-11-21T10:00+01:00\n2023-11-22T10:00+01:00"
    with pytest.warns(RenewalHawkesWarning, match="use fit_from= in place of start="):
        events = read(text, start="2023-10-21 09:00", end="2023-11-21 12:00", unit="h")
    assert_allclose([events.times[0], events.duration - events.times[1]], [1, 2])


def test_groups_share_a_unit_and_a_resolution():
    rows = [f"b,2024-01-{day:02d} 10:{day:02d}" for day in range(1, 20)] + ["a,2024-01-01 00:00"] * 2
    text = "\n".join(["site,time", *rows, "a,2024-01-01 05:00", "c,2025-01-01 00:00"])
    with pytest.warns(RenewalHawkesWarning, match="Group '[ac]'"):
        sites = read(text, by="site", start="2024-01-01", end="2024-02-01")
    assert {key: len(events) for key, events in sites.items()} == {"a": 3, "b": 19, "c": 0}
    assert {events.unit for events in sites.values()} == {"h"} and sites["a"].resolution == pytest.approx(1 / 60)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("onset\noops\n1\n2", "as a title"),
        ("time,m\n1,2\n#2,3\n3,4", "commented-out"),
        ("a 10:00:00 x y\nb 10:00:01 x\nc 10:00:02 x", "values above the table"),
        ("time,m\n1,2\n3", "fewer fields"),
        ("trial,t\n1,5\n1,7\n1,9\n2,4\n2,6\n2,8", "by='trial'"),
        ("size,onset\n7,1.5\n3,2.5\n9,4", "column 'onset' was used"),
        ("date\n13 Jan 99\n14 Jan 01", "Two-digit years"),
    ],
)
def test_doubts_are_spoken(text, note):
    with pytest.warns(RenewalHawkesWarning, match=note):
        read(text)


def test_a_timestamp_from_zero_is_no_unix_time():
    events = read("timestamp\n1500\n700000001500\n1700000001500")
    assert events.unit is None and events.times.tolist() == [0, 7e11, 1.7e12]


@pytest.mark.parametrize("options", [{"counts": "n"}, {"waits": True}], ids=["counts", "waits"])
def test_a_missing_count_or_wait_does_not_silently_move_the_later_events(tmp_path, options):
    (path := tmp_path / "one.csv").write_text('n\n1\n""\n3\n4\n')  # as pandas writes a missing value
    with pytest.raises(InputError, match="Line 3 is empty"):
        read_events(path, **options)
    path.write_text("n\n1\n\n3\n4\n")  # as a spreadsheet does
    assert any("line 3" in note and "too early" in note for note in read_events(path, **options).notes)
    path.write_text('n\n\n1\n# a remark\n3\n4\n""\n\n')
    assert not any("empty" in note for note in read_events(path, **options).notes)


def test_the_first_wait_of_a_column_of_differences_may_be_empty(tmp_path):
    pd.Series([0, 1, 4, 8], name="wait").diff().to_csv(path := tmp_path / "waits.csv", index=False)
    events = read_events(path, waits=True)
    assert events.times.tolist() == [0, 1, 4, 8] and not events.notes


def test_a_missing_time_in_a_single_column_is_reported(tmp_path):
    (path := tmp_path / "one.csv").write_text('time\n1.5\n""\n3.25\n\n4.125\n')
    events = read_events(path)
    assert list(events.rows) == [0, 2, 3]
    assert [note.code for note in events.notes if "line 3" in note] == ["skipped-lines"]


@pytest.mark.parametrize("options", [{"marks": True}, {"marks": "mag"}, {"by": "mag"}, {"types": "mag"}], ids=str)
def test_a_single_column_is_not_both_the_times_and_something_else(tmp_path, options):
    (path := tmp_path / "one.csv").write_text("mag\n3.1\n4.2\n3.5\n")
    with pytest.raises(InputError, match="none is left for the times"):
        read_events(path, **options)


def test_a_header_alone_is_refused_for_its_lack_of_events(tmp_path):
    (path := tmp_path / "header.csv").write_text("time,mag\n")
    with pytest.raises(InputError, match="no events"):
        read_events(path, marks=True)
