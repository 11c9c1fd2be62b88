"""Write the tutorials' simulated files to renewal_hawkes/data/."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

import renewal_hawkes as rh

FOLDER = Path(__file__).resolve().parents[2] / "renewal_hawkes/data"


def write(name, columns, *description):
    header = "".join(f"# {line}\n" for line in description)
    table = pd.DataFrame(columns).to_csv(index=False, lineterminator="\n")
    (FOLDER / name).write_text(header + table, encoding="utf-8")


def weibull(shape, mean):
    return rh.Weibull(shape, mean / math.gamma(1 + 1 / shape))


def earthquakes(rng):
    start = pd.Timestamp("2010-01-01")
    change = (pd.Timestamp("2019-07-01") - start).days
    end = (pd.Timestamp("2025-01-01") - start).days
    levels = (np.arange(20_000) + 0.5) / 20_000
    magnitudes = np.round(2.95 - np.log10(levels), 1)
    model = rh.Model(
        rh.Baseline(lambda t: np.where(t < change, 0.08, 0.24)),
        rh.OmoriUtsu(0.01, 1.15, end),
        0.5,
        rh.ExponentialFertility(1.5, magnitudes),
    )
    events = rh.simulate(model, end=end, seed=rng)
    # Below magnitude 3 a network misses ever more events.
    small = np.round(rng.uniform(2.25, 2.95, 20 * len(events)), 1)
    expected = 0.7 * math.log(10) / 20 * 10 ** (2.95 - small)
    detected = 0.65 * np.exp(-(((2.9 - small) / 0.25) ** 2))
    small = small[rng.random(len(small)) < expected * detected]
    near = rng.choice(events.times, len(small))
    days = np.append(events.times, (near + rng.exponential(5, len(near))) % end)
    times = start + pd.to_timedelta(days, "D")
    table = pd.DataFrame(
        {
            "time": times.strftime("%Y-%m-%dT%H:%M:%S.%f").str[:-4],
            "mag": np.append(events.marks, small),
            "triggered": [*(events.parents >= 0) * 1, *[""] * len(small)],
        }
    )
    write(
        "earthquakes.csv",
        table.sort_values("time"),
        "Simulated, not real. From magnitude 3: ETAS with c = 0.01 day,",
        "p = 1.15, alpha = 1.5, branching ratio 0.5 and b = 1. The background",
        "is 0.08 a day until July 2019 and 0.24 after. Smaller events are",
        "incomplete and trigger nothing. The last column is the truth.",
    )


def trades(rng):
    day = 6.5 * 3600
    pattern = rh.Baseline(lambda t: 0.4 + 1.8 * (2 * t / day - 1) ** 2)
    model = rh.MultiModel(
        ["buy", "sell"],
        weibull(0.7, 20),
        rh.Exponential(0.5),
        [[0.4, 0], [0.15, 0.25]],
        trend=pattern,
    )
    events = rh.simulate(model, end=day, seed=rng)
    seconds = pd.to_timedelta(np.floor(events.times), "s")
    write(
        "trades.csv",
        {
            "time": pd.Timestamp("2024-03-05 09:30") + seconds,
            "side": events.types,
        },
        "Simulated, not real. Each side has Weibull immigrants of shape 0.7",
        "and mean wait 20 s, 5.5 times as fast at the open and close as at",
        "midday. Delays are exponential with mean 0.5 s. A buy triggers 0.4",
        "buys; a sell 0.15 buys and 0.25 sells. Times are cut to the second.",
    )


def spikes(rng):
    stimulus = rh.Baseline(lambda t: np.where(t < 2000, 1, 2))
    model = rh.Model(rh.Gamma(4, 30), rh.Gamma(6, 1), 0.3, trend=stimulus)
    trials = [rh.simulate(model, end=4000, seed=rng).times for _ in range(20)]
    write(
        "spikes.csv",
        {
            "trial": np.repeat(np.arange(1, 21), list(map(len, trials))),
            "time": np.concatenate(trials).round(4),
        },
        "Simulated, not real. Trials of 4000 ms. Gamma immigrants of shape 4",
        "and mean wait 120 ms, twice as fast from 2000 ms on. Gamma delays of",
        "shape 6 and mean 6 ms. Branching ratio 0.3.",
    )


def cases(rng):
    model = rh.Model(rh.Exponential(1.5), rh.Exponential(2), 0.6)
    times = rh.simulate(model, end=730, seed=rng).times
    write(
        "cases.csv",
        {
            "date": pd.date_range("2022-01-01", periods=730),
            "cases": np.bincount(times.astype(int), minlength=730),
        },
        "Simulated, not real. Poisson immigrants with a mean wait of 1.5 days,",
        "exponential delays of mean 2 days, branching ratio 0.6.",
    )


if __name__ == "__main__":
    for make in (earthquakes, trades, spikes, cases):
        make(np.random.default_rng(0))
