"""Known times in random layouts are read back exactly or refused, never misread. Damaged files give only InputError."""

import ast
import datetime as dt
import io
import json
import os
import random
import re
from pathlib import Path

import numpy as np
import pytest

from renewal_hawkes import InputError, read_events

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.numerics.errors.RenewalHawkesWarning")

SEEDS = range(3000 if os.environ.get("RENEWAL_HAWKES_FULL") == "1" else 80)
OPTION = r"\b([a-z_]+)=('[^']*'|\d+|True)"


def moments(rng, step, longest=3e7):
    "Distinct, clustered datetimes that are multiples of `step` seconds, and span less than `longest`."
    count, span = rng.choice([15, 40, 150]), max(min(10 ** rng.uniform(4, 7.5), longest), 400 * step)
    gaps = np.cumsum([rng.expovariate(1) * rng.choice([1, 1, 0.05]) for _ in range(count)])
    first = dt.datetime(rng.randint(1985, 2030), rng.randint(1, 12), rng.randint(1, 28), rng.randint(0, 9))
    return [first + int(tick) * dt.timedelta(seconds=step) for tick in np.unique(gaps / gaps[-1] * span // step)]


def seconds(times):
    return [(time - times[0]).total_seconds() for time in times]


def of_day(time):
    return (time - time.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()


def second(time):
    return f"{time.second}.{time.microsecond // 10**4:02d}"


# Each spelling of a date has its sets of names and its cells; each spelling of a time of day also has its step.
DATES = [
    (["date", "Datum", "day", "TradeDate"], lambda t: [f"{t:%F}"]),
    (["date", "yyyymmdd", "DATE_OBS"], lambda t: [f"{t:%Y%m%d}"]),
    (["date", "<DATE>"], lambda t: [f"{t:%Y.%m.%d}"]),
    (["date"], lambda t: [f"{t:%d-%b-%Y}"]),
    (["year month day", "YR MO DY", "iyear imonth iday", "Jahr Monat Tag"], lambda t: [t.year, t.month, t.day]),
    (["yyyy mm dd", "year mon day"], lambda t: [t.year, f"{t:%m}", f"{t:%d}"]),
    (["day month year"], lambda t: [t.day, f"{t:%b}", t.year]),
    (["year doy", "yr jday"], lambda t: [t.year, f"{t:%j}"]),
]
CLOCKS = [
    (["time", "clock", "Uhrzeit", "OT"], 1, lambda t: [f"{t:%T}"]),
    (["time", "<TIME>"], 0.01, lambda t: [f"{t:%T.%f}"]),
    (["time", "hhmm", "HRMN", "dep_time", "UTC"], 60, lambda t: [f"{t:%H%M}"]),
    (["time", "hhmm", "TIME_OCC"], 60, lambda t: [int(f"{t:%H%M}")]),
    (["time", "hhmmss", "origin", "OT"], 1, lambda t: [f"{t:%H%M%S}"]),
    (["time", "hhmmss", "trade_time"], 1, lambda t: [int(f"{t:%H%M%S}")]),
    (["time", "origin_time"], 0.01, lambda t: [f"{t:%H%M%S.%f}"[:9]]),
    (["time", "hhmmssss"], 0.01, lambda t: [int(f"{t:%H%M%S%f}"[:8])]),
    (["time", "TIME_M"], 0.001, lambda t: [int(f"{t:%H%M%S%f}"[:9])]),
    (["HRMN SEC", "hhmm ss", "time sec"], 0.01, lambda t: [f"{t:%H%M}", second(t)]),
    (["hour minute second", "HR MN SC", "hh mi ss", "ihr imin sec"], 0.01, lambda t: [t.hour, t.minute, second(t)]),
    (["hour minute", "hr min", "Stunde Minute"], 60, lambda t: [t.hour, t.minute]),
    (["time second", "time sec"], 1, lambda t: [f"{t:%H:%M}", t.second]),
    (["time ms", "time millisecond", "time msec"], 0.001, lambda t: [f"{t:%T}", t.microsecond // 1000]),
    (["time ampm", "time period"], 1, lambda t: [f"{t:%I:%M:%S}", f"{t:%p}"]),
    (["seconds", "time_s", "sec_of_day", "sod", "seconds_since_midnight"], 0.01, lambda t: [of_day(t)]),
    (["time_ms", "ms_of_day"], 0.001, lambda t: [round(of_day(t) * 1000)]),
    (["hour", "decimal_hour", "time_h"], 36, lambda t: [round(of_day(t) / 3600, 2)]),
]
EXTRAS = {
    "mag": lambda rng: round(2 + rng.expovariate(2.3), 1),
    "lat": lambda rng: round(rng.uniform(45, 46), 4),
    "depth": lambda rng: round(rng.uniform(0, 30), 1),
    "price": lambda rng: round(rng.gauss(100, 1), 2),
    "size": lambda rng: rng.choice([1, 5, 100, 200, 1500]),
    "region": lambda rng: rng.choice(["north", "south"]),
}


def table(rng, names, rows, header=None, in_order=False):
    "The text of the time columns among some others, in one of several orders of the rows."
    extras = rng.sample(list(EXTRAS), rng.randint(0, 3))
    cut, delimiter = rng.randint(0, len(extras)), rng.choice(",;\t ")
    rows = rows if in_order else rng.choice([rows, rows, rows[::-1], rng.sample(rows, len(rows))])
    rows = [(row, [EXTRAS[name](rng) for name in extras]) for row in rows]
    rows = [(names, extras)] * (rng.random() < 0.75 if header is None else header) + rows
    return "".join(delimiter.join(map(str, [*more[:cut], *row, *more[cut:]])) + "\n" for row, more in rows)


def split_time(rng):
    (date_names, date), (clock_names, step, clock) = rng.choice(DATES), rng.choice(CLOCKS)
    times, names = moments(rng, step), f"{rng.choice(date_names)} {rng.choice(clock_names)}".split()
    header = True if {"doy", "jday", "decimal_hour", "hour", "time_h"} & set(names) else None
    return table(rng, names, [date(time) + clock(time) for time in times], header), seconds(times), {}


def packed_time(rng):
    form, step = rng.choice(
        [("%H%M%S", 1), ("%H%M%S.%f", 0.01), ("%Y%m%d%H%M", 60), ("%Y%m%d%H%M%S", 1), ("%Y%m%d%H%M%S.%f", 0.01)]
        + [("%Y%m%dT%H%M%S", 1), ("%Y%m%d_%H%M%S", 1), ("%y%m%d%H%M%S", 1), ("%Y%m%d%H%M%S%f", 0.01)]
    )
    times = moments(rng, step, 3e7 if "%d" in form else 5e4)
    strip = rng.choice(["", "0"]) if form[1] == "H" else ""
    rows = [[f"{time:{form}}".lstrip(strip) or "0"] for time in times]
    return table(rng, [rng.choice(["time", "Timestamp", "t"])], rows, True), seconds(times), {}


def changing_unit(rng):
    times, (one, other) = moments(rng, 1), rng.sample([1, 10**3, 10**6, 10**9], 2)
    change = rng.randint(2, len(times) - 2)
    rows = [[int(t.replace(tzinfo=dt.UTC).timestamp()) * (one if k < change else other)] for k, t in enumerate(times)]
    return table(rng, ["time"], rows), seconds(times), {}


LINES = [
    '10.0.0.{n} - - [{t:%d/%b/%Y:%T} +0100] "GET /{n} HTTP/1.1" 200 {n} "-" "Agent/5.0 (X11; Linux)"',
    "[{t:%a %b %d %T %Y}] [error] [client 10.0.0.{n}] {text}",
    "[{t:%a %b %d %T.%f %Y}] [core:notice] [pid {n}] {text}",
    "{t:%F %T},000 - app - INFO - {text}",
    "{t:%Y/%m/%d %T} [warn] {n}#0: {text}",
    "{t:%FT%T}+02:00 host sshd[{n}]: {text}",
    "{t:%b} {t.day:2} {t:%T} host cron[{n}]: {text}",
    "INFO [{t:%F %T}] {text}",
    "{n} {t:%a %b} {t.day} {t:%T %Y} -0500 {text}",
    "Date: {t:%a, %d %b %Y %T} +0000",
    "{t:%a, %d %b %Y %T} GMT",
    "{t:%a %b %d %T} UTC {t:%Y}",
    'time="{t:%FT%T}Z" level=info msg="{text}"',
    "{t:%F %T}|WARN|{text}",
    "{t:%y%m%d %H%M%S} {n} INFO {text}",
    "I{t:%m%d %T.%f} {n} main.cc:12] {text}",
    "{t:%m-%d %T}.000 {n} {n} D Window: {text}",
    "{t:%Y-%m-%d-%H.%M.%S.%f} R02 {text}",
]
TEXTS = ["started", "job done", "lost 2, 3 and 5", 'said "no"; retry in 30 s', "took 0.25 s", "it's 5\" wide"]


def log(rng):
    times, line = moments(rng, 1), rng.choice(LINES)
    lines = [line.format(t=time, n=rng.randint(1, 250), text=rng.choice(TEXTS)) for time in times]
    return "\n".join(rng.choice([lines, lines, lines[::-1]])), seconds(times), {}


def numbers(rng):
    "Plain numbers: in a row, wrapped, under a line of metadata, or as JSON."
    times = [round(time + 3.5, 2) for time in seconds(moments(rng, 0.01))]
    sign, width, options = rng.choice([" ", "\t", ",", ", ", ";"]), rng.choice([5, 8]), {}
    rows = [f"{time} {rng.randint(1, 400)}" for time in times]
    texts = [
        sign.join(map(str, times)),
        "\n".join(" ".join(map(str, times[at : at + width])) for at in range(0, len(times), width)),
        "\n".join([f"{len(times)} {rng.choice(['0.25', '30000', times[-1]])}", *rows]),
        "\n".join(map(str, [len(times), *times])),
        json.dumps(rng.choice([times, {"spikes": times, "rate": 5}, [{"t": time, "id": 4} for time in times]])),
    ]
    if (text := rng.choice(texts)) is texts[2] and rng.random() < 0.5:
        options["column"] = 0
    return text, [time - times[0] for time in times], options


def waits(rng):
    times = seconds(moments(rng, 0.01))
    name = rng.choice(["wait", "isi", "interarrival_time", "dt", "gap", "time_since_last", "x", "duration", "IEI"])
    return table(rng, [name], [[round(gap, 2)] for gap in np.diff(times)], in_order=True), times, {}


def counts(rng):
    first, step = moments(rng, 1)[0].replace(hour=0, minute=0, second=0), dt.timedelta(hours=rng.choice([1, 24, 168]))
    numbers = [1, *(rng.randint(0, 9) for _ in range(39))]
    rows = [[f"{first + k * step:%F %R}".removesuffix(" 00:00" * bool(step.days)), n] for k, n in enumerate(numbers)]
    rows = [row for row in rows if row[1]] if rng.random() < 0.3 else rows
    name = rng.choice(["count", "cases", "n", "new_cases", "trades", "y", "Anzahl", "num_events"])
    middles = np.repeat(np.arange(40) + 0.5, numbers) * step.total_seconds()
    return table(rng, ["date", name], rows), middles, {}


def follow(text, expected, options, steps=3):
    """Whether `text` is 'read', is read once one of the options in its messages is given ('advised'), or is 'refused'.

    It is 'misread' if it gives wrong times, at once or by all the advice that ends in a reading.
    """
    try:
        events = read_events(io.StringIO(text), **options)
        times = (events.times if events.written is None else events.written) * float(events.timebase.scale)
        if len(times) == len(expected) and np.allclose(times, expected, rtol=0, atol=1e-6):
            return "read"
        messages, failure = [note for note in events.notes if note.code == "maybe-waits"], "misread"
    except InputError as error:
        messages, failure = [str(error)], "refused"
    offered = [(name, ast.literal_eval(value)) for name, value in re.findall(OPTION, " ".join(messages))]
    offered = [(name, value) for name, value in offered if steps and options.get(name) != value]
    ends = set()
    for name, value in offered:
        ends.add(follow(text, expected, options | {name: value}, steps - 1))
        if ends & {"read", "advised"}:
            return "advised"
    return "misread" if ends == {"misread"} else failure


def outcome(layout, seed):
    return follow(*layout(random.Random(seed)))


@pytest.mark.parametrize("layout", [split_time, packed_time, changing_unit, log, numbers, waits, counts])
def test_a_layout_is_read_exactly_or_refused(layout):
    outcomes = [outcome(layout, seed) for seed in SEEDS]
    assert [seed for seed in SEEDS if outcomes[seed] == "misread"] == []
    assert outcomes.count("refused") < len(outcomes) / 2  # refusing everything is no way to pass


CASES = sorted((Path(__file__).parent / "data" / "cases").iterdir())
SPLINTERS = [*(bytes([code]) for code in b'\0\n\r\t ,;:."#-+eT[]{}\xff'), b"9" * 25, b"1e308", b"nan", "٣²".encode()]
OPTIONS = [{"waits": True}, {"counts": 1}, {"types": 1}, {"by": 1}, {"marks": 1}, {"column": "0,1"}, {"column": 0}]
OPTIONS += [{"format": "%H%M%S"}, {"format": "%Y %j"}, {"year": 1}, {"epoch": "ns"}, {"drop_bad_rows": True}, {}, {}]


def damaged(rng):
    "A file with some bytes replaced, lost or repeated, and some options."
    layout = rng.choice([None, None, split_time, split_time, packed_time, log, numbers, counts])
    data = layout(rng)[0].encode() if layout else rng.choice(CASES).read_bytes()
    data = data[: rng.choice([60, 200, 1000, 5000])]
    for _ in range(rng.choice([0, 1, 3, 20])):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice([*SPLINTERS, b"", data[at - 9 : at]]) + data[at + rng.choice([0, 1, 5]) :]
    return data, rng.choice(OPTIONS) | rng.choice(OPTIONS)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_files_give_events_or_an_input_error():
    refused = 0
    for seed in range(3 * len(SEEDS)):
        data, options = damaged(random.Random(seed))
        try:
            found = read_events(io.BytesIO(data), **options)
        except InputError:
            refused += 1
            continue
        for events in found.values() if isinstance(found, dict) else [found]:
            assert np.isfinite(events.times).all() and (np.diff(events.times) > 0).all(), f"seed {seed}"
    assert 0 < refused < 3 * len(SEEDS)
