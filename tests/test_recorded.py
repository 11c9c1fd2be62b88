"""Fits that together use every part of the model keep their recorded log L, estimates and errors.

After a change that is meant to alter them, write the record again with `python tests/test_recorded.py`.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import renewal_hawkes as rh

RECORD = Path(__file__).parent / "data/recorded.json"
END = 300
WEATHER = pd.Series(np.sin(np.arange(END + 1) / 20), name="weather")
# For each fit: the columns and the form of its events, and the arguments of `rh.fit`.
CASES = {
    "plain": ({}, {}),
    "Poisson, mixture": ({}, {"immigration": "poisson", "offspring": "exponential-mixture"}),
    "gamma, log-normal, fixed": (
        {},
        {"immigration": "gamma", "offspring": "lognormal", "fixed": {"offspring.sigma": 1}},
    ),
    "ETAS, history": ({"marks", "history"}, {"immigration": "poisson", "offspring": "omori-utsu"}),
    "steps of fertility, history": ({"marks", "history"}, {"fertility": "steps"}),
    "smooth trend": ({}, {"trend": "smooth"}),
    "cycle, step, covariate": ({"history"}, {"trend": rh.Trend(period=50, steps=[150], covariates=WEATHER)}),
    "known rate": ({}, {"immigration": rh.Baseline.from_grid([0, END], [1, 2])}),
    "types, marks": ({"types", "marks"}, {}),
    "types by pair, step": ({"types", "history"}, {"delays": "pair", "trend": rh.Trend(steps=[150])}),
    "trials, marks": ({"trials", "marks"}, {"offspring": "omori"}),
    "trials, types, history": ({"trials", "types", "history"}, {}),
    "complete EM, marks": ({"marks"}, {"method": "complete-em"}),
    "semi-complete EM, trials": ({"trials"}, {"method": "semi-complete-em"}),
    "the paper's weights": ({}, {"weights": "paper"}),
    "histogram, KDE": ({}, {"immigration": "kde", "offspring": "histogram", "bins": 6}),
    "rounded": ({"rounding"}, {}),
}


def events_for(columns, form):
    times, marks, types = (np.array(columns[name]) for name in ("times", "marks", "types"))
    options = {}
    if "rounding" in form:
        times = np.round(times * 10) / 10
        options["resolution"] = 0.1
    length = 15 if "trials" in form else END
    series = []
    for start in range(0, END, length):
        inside = (times > start) & (times <= start + length)
        options["marks"] = marks[inside] if "marks" in form else None
        options["types"] = types[inside] if "types" in form else None
        options["fit_from"] = length / 10 if "history" in form else None
        series.append(rh.Events(times[inside] - start, 0, length, **options))
    return series


def results(columns, name):
    form, options = CASES[name]
    with warnings.catch_warnings(action="ignore", category=rh.RenewalHawkesWarning):
        fit = rh.fit(events_for(columns, form), progress=False, **options)
    return {"loglik": fit.loglik, "dof": fit.dof, "params": fit.params, "stderr": fit.stderr}


@pytest.mark.parametrize("name", CASES)
def test_a_fit_is_as_recorded(name):
    record = json.loads(RECORD.read_text(encoding="utf-8"))
    found = results(record["events"], name)
    expected = record["fits"][name]
    assert list(found["params"]) == list(expected["params"])
    values, recorded = (np.array(list(x["params"].values())) for x in (found, expected))
    errors, recorded_errors = (np.array(list(x["stderr"].values())) for x in (found, expected))
    if name == "rounded":  # two runs, each with a Monte Carlo error of 0.2 standard errors, and of 8% in an error
        assert np.all(np.abs(values - recorded) < 3.3 * np.sqrt(2) * 0.2 * recorded_errors)
        assert_allclose(errors, recorded_errors, rtol=3.3 * np.sqrt(2) * 0.08, equal_nan=False)
        return
    # A fit stops within 1e-5 of its maximum, and so within sqrt(2e-5) standard errors of it.
    assert_allclose([found["loglik"], found["dof"]], [expected["loglik"], expected["dof"]], atol=1e-3)
    assert np.all(np.abs(values - recorded) <= np.fmax(0.01 * recorded_errors, 1e-3 * np.abs(recorded)))
    assert_allclose(errors, recorded_errors, rtol=0.01)


if __name__ == "__main__":
    fertility = rh.ExponentialFertility(0.8, np.linspace(0, 2, 21))
    rising = rh.Baseline.from_grid([0, END], [0.7, 1.3])
    delay = rh.Omori(0.3, 1.5)
    truth = rh.MultiModel([0, 1], rh.Weibull(0.7, 1.5), delay, [[0.3, 0.2], [0.15, 0.3]], fertility, rising)
    drawn = rh.simulate(truth, end=END, seed=0)
    columns = {"times": drawn.times.round(7), "marks": drawn.marks.round(1), "types": drawn.types}
    columns = {name: column.tolist() for name, column in columns.items()}
    fits = ",\n".join(f"{json.dumps(name)}: {json.dumps(results(columns, name))}" for name in CASES)
    RECORD.write_text(f'{{"events": {json.dumps(columns)},\n"fits": {{\n{fits}\n}}}}\n', encoding="utf-8")
