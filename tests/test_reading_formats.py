"""Files that are not text tables: the same events from each, and nothing run, resolved or expanded without limit."""

import io
import json
import pickle
import random
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from renewal_hawkes import InputError, read_events
from renewal_hawkes.reading import sources

openpyxl, pa, pq = map(pytest.importorskip, ["openpyxl", "pyarrow", "pyarrow.parquet"])
pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.numerics.errors.RenewalHawkesWarning")

SECONDS, MARKS = np.array([0, 2.5, 7]), [3.1, 2.3, 4.0]
DATES = pd.Timestamp("2024-01-01 23:59:58") + pd.to_timedelta(SECONDS, unit="s")
FRAME = pd.DataFrame({"time": DATES, "mag": MARKS})
MILLISECONDS = DATES.as_unit("ms").asi8.tolist()


def read(content, **options):
    return read_events(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def saved(write, *arguments, **options):
    write(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def quakeml(prolog=""):
    event = (
        '<event publicID="e"><preferredOriginID>b</preferredOriginID><creationInfo><creationTime>2025-01-01T00:00:00'
        '</creationTime></creationInfo><origin publicID="a"><time><value>2020-01-01T00:00:00Z</value></time></origin>'
        '<origin publicID="b"><time><value>{}</value></time></origin><magnitude><mag><value>{}</value></mag>'
        "</magnitude></event>"
    )
    events = "".join(event.format(date.isoformat(), mark) for date, mark in zip(DATES, MARKS, strict=True))
    spaces = 'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2"'
    return f'<?xml version="1.0"?>{prolog}<q:quakeml {spaces}><eventParameters>{events}</eventParameters></q:quakeml>'


def geojson():
    point = {"type": "Point", "coordinates": [1, 2, 3]}
    features = [
        {
            "type": "Feature",
            "properties": {"mag": mark, "time": time, "updated": time + 99, "tz": None},
            "geometry": point,
        }
        for time, mark in zip(MILLISECONDS, MARKS, strict=True)
    ]
    about = {"metadata": {"generated": 1800000000000, "count": 3}, "bbox": [1, 2, 3, 4, 5, 6]}
    return json.dumps({"type": "FeatureCollection", "features": features[::-1]} | about)


ORIENTS = ("records", "columns", "index", "split", "table")
MARKED = {
    **{f"json {orient}": FRAME.to_json(orient=orient, date_format="iso") for orient in ORIENTS},
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "json nested": json.dumps({"ok": True, "result": {"time": MILLISECONDS, "mag": MARKS}}),
    "geojson": geojson(),
    "quakeml": quakeml(),
    "npz": saved(np.savez_compressed, time=SECONDS, mag=np.float32(MARKS), rate=30_000),
    "npy records": saved(np.save, FRAME.to_records(index=False)),
    "mat": saved(savemat, {"time": SECONDS[:, None], "mag": MARKS, "note": "text"}, do_compression=True),
    "mat struct": saved(savemat, {"catalogue": {"time": SECONDS, "mag": MARKS}}),
    "feather": saved(FRAME.to_feather),
    "parquet": saved(FRAME.astype({"mag": "float32"}).to_parquet),
    "parquet durations": saved(FRAME.assign(time=DATES - DATES[0]).to_parquet),
    "xlsx": saved(FRAME.to_excel, index=False),
}
BARE = {
    "npy column": saved(np.save, SECONDS[:, None]),
    "npy row": saved(np.save, SECONDS[None]),
    "npy dates": saved(np.save, DATES.to_numpy()),
    "npy durations": saved(np.save, (DATES - DATES[0]).to_numpy()),
    "mat vector": saved(savemat, {"spikes": SECONDS, "fs": 1000}),
    "json list": "[0, 2.5, 7]",
    "json dates": json.dumps(list(map(str, DATES))),
    "json rows": json.dumps([[time, 5.5] for time in MILLISECONDS]),
}


@pytest.mark.parametrize("name", MARKED | BARE)
def test_the_same_three_events(name):
    events = read((MARKED | BARE)[name], unit="s", marks="mag" if name in MARKED else None)
    assert events.times.tolist() == [0, 2.5, 7] and (name in BARE or events.marks.tolist() == MARKS)


def workbook(cells, **settings):
    book = openpyxl.Workbook()
    vars(book).update(settings)
    for cell in cells:
        book.active.append([cell])
    return saved(book.save)


def test_errors_and_formulas_in_a_workbook_are_bad_rows():
    content = workbook([1.5, 2.7, "#DIV/0!", "#N/A", "=A1+7", 9.2])
    with pytest.raises(InputError, match="3 rows cannot be read: '#DIV/0!'"):
        read(content)
    assert_allclose(read(content, drop_bad_rows=True).times, [0, 1.2, 7.7])


def test_serial_dates_follow_the_workbook():
    content = workbook(["date", 43830, 43831.5], _epoch=openpyxl.utils.datetime.CALENDAR_MAC_1904)
    assert read(content).clock(0) == np.datetime64("2024-01-01")


def test_int96_times_do_not_wrap():
    for dates in (np.array(["1600-01-01", "2500-01-01"], "M8[us]"), np.array([1, 10**18 + 7], "M8[ns]")):
        pq.write_table(pa.table({"time": dates}), buffer := io.BytesIO(), use_deprecated_int96_timestamps=True)
        assert read(buffer.getvalue()).clock(0) == dates[0]
        assert read(buffer.getvalue(), start=dates[1]).clock(0) == dates[1]


def test_a_bound_is_read_in_the_zone_of_a_parquet_column():
    dates = pd.to_datetime(["2023-10-21 10:00", "2023-11-21 10:00"]).tz_localize("Europe/Rome")
    events = read(
        saved(pd.DataFrame({"time": dates}).to_parquet), start="2023-10-21 09:00", end="2023-11-21 12:00", unit="h"
    )
    assert_allclose([events.times[0], events.duration - events.times[1]], [1, 2])


def test_nothing_is_unpickled_or_resolved():
    objects = np.array([{"time": 1}])
    for content in (pickle.dumps([1, 2]), saved(np.save, objects), saved(np.savez, time=objects)):
        with pytest.raises(InputError, match="never opened"):
            read(content)
    prolog = '<!DOCTYPE q [<!ENTITY a "1">]>'
    with zipfile.ZipFile(buffer := io.BytesIO(MARKED["xlsx"]), "a") as archive:
        archive.writestr("xl/extra.xml", prolog)
    for content in (quakeml(prolog), quakeml(prolog).encode("utf-16"), buffer.getvalue()):
        with pytest.raises(InputError, match="never resolved"):
            read(content)


def test_the_size_limit_holds_for_what_a_file_expands_to(monkeypatch):
    zeros, long_text = np.zeros(50_000), pd.DataFrame({"time": range(100), "text": "a" * 5000})
    files = [saved(np.savez_compressed, time=zeros), saved(savemat, {"time": zeros}, do_compression=True)]
    for frame in (pd.DataFrame({"time": zeros}), long_text):
        files += [saved(frame.to_parquet), saved(frame.to_feather)]
    monkeypatch.setattr(sources, "MAX_BYTES", 100_000)
    for content in files:
        with pytest.raises(InputError, match="the limit"):
            read(content)
        assert len(content) < 20_000


def test_damaged_files_give_events_or_an_input_error():
    "The formats whose parsers are the package's own or Python's: the others' libraries are tested by their makers."
    files = [file for name, file in (MARKED | BARE).items() if name.startswith(("json", "geo", "quake", "np"))]
    refused, rng = 0, random.Random(0)
    for _ in range(400):
        content = rng.choice(files)
        content = content.encode() if isinstance(content, str) else content
        at = rng.randrange(len(content))
        splinter = rng.choice([b"", b"null", b"[]", b"{}", b"9e999", b"-", b"[" * 5000, rng.randbytes(1)])
        try:
            events = read(content[:at] + splinter + content[at + rng.choice([0, 1, 4]) :])
            assert np.isfinite(events.times).all()
        except InputError:
            refused += 1
    assert 0 < refused < 400
