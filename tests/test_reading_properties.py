"""Known times, written in random spellings and layouts, must read back exactly."""

import csv
import datetime as dt
import gzip
import io
import random

import pytest
from numpy.testing import assert_allclose

from renewal_hawkes import InputError, read_events
from renewal_hawkes.reading import sources, tables

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.numerics.errors.RenewalHawkesWarning")

BILLION = 10**9
EPOCH = dt.datetime(1970, 1, 1)
DAYS = ["{0.year:04d}-{0:%m-%d}", "{0.year:04d}/{0.month}/{0.day}", "{0:%d.%m}.{0.year:04d}"]
DAYS += ["{0.month}/{0.day}/{0.year:04d}", "{0.day} {0:%B} {0.year:04d}", "{0:%b} {0.day}, {0.year:04d}"]


def known_times(rng, form):
    "Distinct nanoseconds since 1970, and how many decimals their seconds have."
    decimals = rng.choice([0, 3, 6, 9])
    year = rng.randint(1985, 2050) if form in ("epoch", "number") else rng.randint(200, 2300)
    first = (dt.datetime(year, rng.randint(1, 12), 13) - EPOCH) // dt.timedelta(seconds=1)  # a 13th settles the order
    first = rng.choice([0, -500, 5000]) if form == "number" else first + 43200
    ticks = rng.sample(range(1, 10 ** (rng.randint(3, 6) + decimals)), rng.randint(3, 40))
    return [first * BILLION + tick * 10 ** (9 - decimals) for tick in [0, *sorted(ticks)]], decimals


def speller(rng, form, decimals, point):
    "The names of the time columns, and a function from nanoseconds to their cells."
    day, twelve_hours, trim = rng.choice(DAYS), rng.random() < 0.3, rng.random() < 0.3
    digits = rng.choice([0, 3, 6, 9])

    def fraction(nanos, places=decimals):
        text = f"{nanos:09d}"[:places].rstrip("0" if trim else "")
        return point + text if text else ""

    def cells(count):
        seconds, nanos = divmod(count, BILLION)
        moment = EPOCH + dt.timedelta(seconds=seconds)
        clock = f"{moment:%I:%M:%S}{fraction(nanos)} {moment:%p}" if twelve_hours else f"{moment:%T}{fraction(nanos)}"
        if form == "number":
            return [f"{'-' * (count < 0)}{abs(count) // BILLION}{fraction(abs(count) % BILLION)}"]
        if form == "epoch":
            whole, rest = divmod(count, 10 ** (9 - digits))
            return [f"{whole}{fraction(rest * 10**digits, max(decimals - digits, 0))}"]
        if form == "iso":
            local = moment.replace(tzinfo=dt.UTC).astimezone(
                dt.timezone(dt.timedelta(minutes=rng.randint(-48, 56) * 15))
            )
            text = local.isoformat(rng.choice("T "))
            return [text[:19] + fraction(nanos) + text[19:].replace("+00:00", "Z").replace(":", rng.choice([":", ""]))]
        if form == "fields":
            return [*map(str, moment.timetuple()[:5]), f"{moment.second}{fraction(nanos)}"]
        return [day.format(moment), clock] if form == "pair" else [f"{day.format(moment)} {clock}"]

    names = {"pair": ["date", "time"], "fields": ["year", "month", "day", "hour", "minute", "second"]}
    return names.get(form, [rng.choice(["time", "timestamp", "origin_time"])]), cells


def write(rng, names, rows, delimiter, header):
    "The bytes of a file that holds `rows`, in a random layout."
    buffer = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    case = rng.choice([str.lower, str.upper, str.title])
    csv.writer(buffer, delimiter=delimiter, quoting=quoting).writerows([list(map(case, names)), *rows])
    lines = buffer.getvalue().splitlines()
    head = {"plain": [lines[0]], "hidden": [rng.choice(["#", "# "]) + lines[0]], "none": []}[header]
    body = lines[1:]
    for filler in rng.sample(["", "  ", "# checked, twice", delimiter * (len(names) - 1)], rng.randint(0, 3)):
        body.insert(rng.randint(0, len(body)), filler)
    above = rng.choice([[], ["Catalogue of events", ""], ["# Source: a survey", "# Version 2; revised"]])
    text = rng.choice(["\n", "\r\n", "\r"]).join(above + head + body + [""] * rng.randint(0, 2))
    content = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman"]))
    return io.BytesIO(gzip.compress(content) if rng.random() < 0.2 else content)


def random_case(seed):
    rng = random.Random(seed)
    form = rng.choice(["number", "epoch", "iso", "spelled", "pair", "fields"])
    delimiter, point = rng.choice(",;\t| "), rng.choice("..,")
    counts, decimals = known_times(rng, form)
    time_names, cells = speller(rng, form, decimals, point)
    marks = [rng.randint(10, 90) / 10 for _ in counts]
    places = ["Zürich", "São Paulo, SP", "a;b|c", "Île de Ré"]
    rows = [
        [*cells(count), str(mark).replace(".", point), rng.choice(places)]
        for count, mark in zip(counts, marks, strict=True)
    ]
    names = [*time_names, "mag", "place"]
    header = rng.choice(["plain", "plain", "hidden", "none"])
    layout = rng.sample(range(len(names)), len(names))
    rows = [
        [row[position] for position in layout] for row in rng.choice([rows, rows[::-1], rng.sample(rows, len(rows))])
    ]
    options = {"marks": "mag", "unit": "s"}
    if header == "none":
        positions = [layout.index(position) for position in range(len(names))]
        options |= {"column": positions[:-2], "marks": positions[-2]}
    return rng, form, counts, marks, [names[position] for position in layout], rows, delimiter, header, options


@pytest.mark.parametrize("block", range(4))
def test_times_read_back(block, monkeypatch):
    monkeypatch.setattr(tables, "LARGE_BYTES", 0 if block % 2 else sources.MAX_BYTES)
    for seed in range(100 * block, 100 * block + 100):
        rng, form, counts, marks, names, rows, delimiter, header, options = random_case(seed)
        events = read_events(write(rng, names, rows, delimiter, header), **options)
        expected = [(count - counts[0]) / BILLION for count in counts]
        rounding = 4e-16 * max(map(abs, counts)) / BILLION if form == "number" else 0  # plain numbers are floats
        assert_allclose(events.times, expected, rtol=4e-16, atol=rounding, err_msg=f"seed {seed}")
        assert events.marks.tolist() == marks, f"seed {seed}"
        assert events.timebase.origin * BILLION == counts[0], f"seed {seed}"


def test_a_spoiled_cell_never_passes_in_silence():
    for seed in range(1000, 1150):
        rng, _, counts, _, names, rows, delimiter, header, options = random_case(seed)
        position = rng.choice([place for place, name in enumerate(names) if name != "place"])
        rng.choice(rows)[position] = rng.choice(["n/a", "?", "#VALUE!", "1.2.3.4", "NaN", "unknown"])
        with pytest.raises(InputError):
            read_events(write(rng, names, rows, delimiter, header), **options)
