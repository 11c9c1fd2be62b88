"""ETAS against CRAN's PtProcess and SAPP, against enumeration, and in simulation; magnitudes and their completeness."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import renewal_hawkes as rh
from renewal_hawkes.fitting.etas import etas_values, magnitude_remarks

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.RenewalHawkesWarning")

NAMES = ["mu", "K", "c", "alpha", "p"]
CATALOGUES = ["phuket", "tangshan", "miyagi_sapp_example"]
POOL = rh.GutenbergRichter(1, 3, 7, step=0.1).sample(50_000, seed=0)
TRUTH = rh.Model(rh.Exponential(2), rh.OmoriUtsu(0.01, 1.2), 0.6, rh.ExponentialFertility(1.5, POOL)).for_window(500)


def reference(shared, name):
    case = next(x for x in json.loads((shared / "reference" / "etas.json").read_text()) if x["name"] == name)
    rows = pd.read_csv(shared / "data" / case["file"])
    rows = rows[rows.magnitude >= case.get("min_mark", -math.inf)]
    times = rows.time.to_numpy().copy()
    for k in np.flatnonzero(np.diff(times) == 0):
        times[k : k + 2] += np.array([-30, 30]) / 86_400
    return case, rh.Events(times, case["start"], case["end"], rows.magnitude.to_numpy(), fit_from=case["fit_from"])


def fit_etas(events, immigration="poisson", offspring="omori-utsu", **options):
    return rh.fit(events, immigration, offspring, progress=False, **options)


@pytest.fixture(scope="module")
def events():
    return rh.simulate(TRUTH, end=500, seed=0)


@pytest.mark.parametrize("name", CATALOGUES)
def test_logliks_equal_ptprocess(shared, name):
    case, events = reference(shared, name)
    for x in case["at_fixed_parameters"]:
        low, high = math.log(x["c"]), math.log(x["c"] + events.duration)
        area = integrate.quad(lambda u, p=x["p"]: math.exp((1 - p) * u), low, high)[0]
        ratio = x["K"] * area * np.exp(x["alpha"] * (events.marks - case["reference_magnitude"])).mean()
        fertility = rh.ExponentialFertility(x["alpha"], events.marks)
        model = rh.Model(rh.Exponential(1 / x["mu"]), rh.OmoriUtsu(x["c"], x["p"]), ratio, fertility)
        assert_allclose(rh.loglik(model, events), x["loglik"], rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "key", "immigration"),
    [*((name, "maximum", "poisson") for name in CATALOGUES), (CATALOGUES[2], "maximum_with_mu_0", "none")],
)
def test_default_starts_reach_sapps_maxima(shared, name, key, immigration):
    case, events = reference(shared, name)
    fit = fit_etas(events, immigration)
    table = fit.etas(case["reference_magnitude"])
    assert fit.converged and list(table.index) == NAMES and list(table) == ["estimate", "stderr"]
    assert_allclose(fit.loglik, case[key]["loglik"], rtol=0, atol=1e-3)
    assert_allclose(table.estimate, [case[key][x] for x in NAMES], rtol=0.02)
    assert list(table.stderr > 0) == [immigration != "none", True, True, True, True]


def enumerated_loglik(model, times, marks, end):
    "The sum over every choice of immigrants, after a renewal at 0."
    law, weights = model.immigration, model.branching_ratio * model.fertility(marks)
    phi = np.array([weights[:i] @ model.offspring.pdf(t - times[:i]) for i, t in enumerate(times)])
    clock, speed = (model.trend.integral, model.trend) if model.trend else (np.asarray, np.ones_like)
    total = 0.0
    for choice in itertools.product([False, True], repeat=len(times)):
        chosen = np.array(choice, bool)
        waits = np.diff(clock(np.concatenate([[0], times[chosen], [end]])))
        total += np.prod(law.pdf(waits[:-1]) * speed(times[chosen])) * law.sf(waits[-1]) * np.prod(phi[~chosen])
    return math.log(total) - weights @ model.offspring.cdf(end - times)


@pytest.mark.parametrize("law", [rh.Weibull(0.5, 2), rh.Weibull(2.5, 3), rh.Gamma(3, 1), rh.LogNormal(1, 1)], ids=repr)
@pytest.mark.parametrize("p", [0.8, 1.0, 1.3])
@pytest.mark.parametrize("trend", [None, rh.Baseline.from_grid([0, 10], [0.5, 1.5])], ids=["steady", "trend"])
def test_history_with_renewal_immigration_equals_enumeration(law, p, trend):
    times, marks = np.array([0.7, 0.8, 2.9, 3.0, 3.4, 6.5, 8.8]), np.array([5.5, 3.1, 4.2, 3.0, 3.6, 4.8, 3.3])
    model = rh.Model(law, rh.OmoriUtsu(0.05, p, 10), 0.7, rh.ExponentialFertility(1.2, marks), trend)
    whole = enumerated_loglik(model, times, marks, 10)
    for start in (0.3, 0.75, 3.0, 5.0):
        before = enumerated_loglik(model, times[times < start], marks[times < start], start)
        assert_allclose(rh.loglik(model, rh.Events(times, 0, 10, marks, fit_from=start)), whole - before, rtol=1e-9)


def test_intervals_cover():
    rng, runs, truth = np.random.default_rng(0), 30, etas_values(TRUTH, 3, 500)
    tables = np.array([fit_etas(rh.simulate(TRUTH, end=500, seed=rng)).etas(3).to_numpy() for _ in range(runs)])
    estimate, error = tables[..., 0], tables[..., 1]
    scores = np.where([1, 1, 1, 0, 0], estimate * np.log(estimate / truth), estimate - truth) / error
    for level in (0.5, 0.95):
        low, high = stats.binom.interval(1 - 1e-3, runs, level)
        covered = np.sum(np.abs(scores) < special.ndtri((1 + level) / 2), axis=0)
        assert np.all((low <= covered) & (covered <= high))


def test_the_reference_magnitude_moves_only_k(events):
    fit = fit_etas(events)
    low, high = fit.etas().estimate, fit.etas(5).estimate
    assert_allclose(high / low, [1, math.exp(2 * low["alpha"]), 1, 1, 1])
    assert_allclose(fit.etas().stderr[["c", "p", "alpha"]], list(fit.stderr.values())[1:4], rtol=1e-6, equal_nan=False)


def test_omori_without_a_cutoff_gives_the_same_table(events):
    assert_allclose(fit_etas(events, offspring="omori").etas(3), fit_etas(events).etas(3), rtol=5e-3)


def test_mu_is_the_mean_rate_of_immigrants(events):
    fit = fit_etas(events, "weibull", trend=rh.Trend(steps=250))
    shape, scale = fit.params["immigration.shape"], fit.params["immigration.scale"]
    assert_allclose(fit.etas().estimate["mu"], 1 / (scale * special.gamma(1 + 1 / shape)))
    assert (fit.etas().stderr > 0).all()
    known = fit_etas(events, rh.Baseline.from_grid([0, 500], [1, 3]))
    assert_allclose(
        known.etas().loc["mu"], [2 * x["immigration.level"] for x in (known.params, known.stderr)], equal_nan=False
    )


def test_what_is_not_estimated_has_no_error(events):
    fixed = fit_etas(events, fixed={"offspring.p": 1.1}).etas()
    assert fixed.estimate["p"] == 1.1 and list(fixed.stderr.isna()) == [False] * 4 + [True]
    unmarked = fit_etas(events, fertility="none").etas()
    assert unmarked.estimate["alpha"] == 0 and list(unmarked.index[unmarked.stderr.isna()]) == ["alpha"]


@pytest.mark.parametrize("options", [{"offspring": "exponential"}, {"fertility": "steps"}])
def test_other_models_have_no_etas_table(events, options):
    fit = fit_etas(events, **options)
    assert magnitude_remarks(fit) == []
    with pytest.raises(rh.InputError, match="not an ETAS model"):
        fit.etas(3)


def test_marks_that_cannot_be_magnitudes_draw_no_remarks(events):
    assert magnitude_remarks(fit_etas(rh.Events(events.times, 0, 500, 100 * events.marks))) == []


def test_miyagi_is_supercritical_under_its_magnitudes_and_incomplete(shared):
    fit = fit_etas(reference(shared, CATALOGUES[2])[1])
    assert fit.model.branching_ratio < 1 and rh.GutenbergRichter.fit(fit).branching_ratio(fit) == math.inf
    remarks = magnitude_remarks(fit)
    assert {"b-value", "supercritical-magnitudes", "incomplete-aftershocks"} <= {note.code for note in remarks}
    assert "supercritical" in str(fit.summary())


@pytest.mark.parametrize("step", [0, 0.01, 0.1, 0.5])
@pytest.mark.parametrize("maximum", [None, 1.5])
def test_samples_follow_the_law_and_give_back_b(step, maximum):
    law = rh.GutenbergRichter(1.2, -0.5, maximum, step=step)
    marks, levels = law.sample(50_000, seed=0), np.array([-1, -0.5, -0.25, 0, 0.7, 1.5, 1.51])
    chances = law.exceedance(levels)
    errors = np.sqrt(chances * (1 - chances) / len(marks))
    assert np.all(np.abs((marks[:, None] >= levels).mean(axis=0) - chances) <= 4 * errors)
    for given in (marks, marks.astype(np.float32), pd.Series(marks)):
        found = rh.GutenbergRichter.fit(given, maximum=maximum)
        assert found.step == step and abs(found.b - 1.2) < 4 * found.stderr


def test_b_value_formulas():
    marks = rh.GutenbergRichter(1, 3, step=0.1).sample(500, seed=0)
    above = marks[marks >= 3.3]
    law = rh.GutenbergRichter.fit(marks, minimum=3.25)
    assert law.minimum == 3.3
    assert_allclose(law.b, math.log10(1 + 0.1 / (above.mean() - 3.3)) / 0.1)
    aki = rh.GutenbergRichter.fit(marks, step=0)
    assert_allclose([aki.b, aki.stderr], np.array([1, 500**-0.5]) * math.log10(math.e) / (marks.mean() - 3))


def test_a_few_finer_magnitudes_do_not_hide_the_step():
    marks = rh.GutenbergRichter(1, 3, step=0.1).sample(500, seed=0)
    assert rh.GutenbergRichter.fit(marks + 0.02 * (np.arange(500) < 20)) == rh.GutenbergRichter.fit(marks)


@pytest.mark.parametrize(("alpha", "maximum"), [(1.0, None), (1.0, 6), (math.log(10), 6), (3.0, 6), (-1.0, None)])
def test_branching_ratio_under_the_law_equals_quadrature(alpha, maximum):
    model, law = replace(TRUTH, fertility=rh.ExponentialFertility(alpha, POOL)), rh.GutenbergRichter(1, 3, maximum)
    total, weight = (
        integrate.quad(lambda m, f=f: f(m) * 10**-m, 3, maximum or 40, epsabs=0)[0]
        for f in (model.fertility, np.ones_like)
    )
    assert_allclose(law.branching_ratio(model), 0.6 * total / weight)
    pair = rh.MultiModel("a b".split(), rh.Exponential(1), rh.Exponential(1), [[0.4, 0.2], [0.2, 0.4]], model.fertility)
    assert_allclose(law.branching_ratio(pair), law.branching_ratio(model))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rh.GutenbergRichter(0, 3), "b must be above 0"),
        (lambda: rh.GutenbergRichter(1, 3, 2), "maximum must be above 3"),
        (lambda: rh.GutenbergRichter(1, math.nan), "finite"),
        (lambda: rh.GutenbergRichter.fit([3, 3, 3]), "no b-value"),
        (lambda: rh.GutenbergRichter.fit([3, 4, 5], 6), "at least two"),
        (lambda: rh.GutenbergRichter.fit([3, 5, 5, 5], maximum=5), "no positive b-value"),
        (lambda: rh.GutenbergRichter.fit([3, math.nan]), "finite"),
        (lambda: rh.GutenbergRichter.fit(rh.Events([1, 2])), "marks="),
        (lambda: rh.completeness(rh.Events([1, 2], marks=[-999, 3])), "too far for magnitudes"),
        (lambda: rh.completeness(rh.Events([1, 2])), "marks="),
    ],
)
def test_bad_magnitudes_are_refused(call, message):
    with pytest.raises(rh.InputError, match=message):
        call()


def test_completeness_finds_a_sharp_threshold_behind_unknown_magnitudes():
    rng = np.random.default_rng(0)
    marks = rh.GutenbergRichter(1, 1, step=0.1).sample(30_000, rng)
    marks = marks[(marks >= 2) | (rng.random(len(marks)) < 0.02)]
    for given in (marks, np.where(rng.random(len(marks)) < 0.2, 0, marks)):
        with pytest.warns(rh.RenewalHawkesWarning, match="min_mark=") as caught:
            found = rh.completeness(rh.Events(np.arange(len(given)), marks=given))
        assert caught[0].message.code == "incomplete" and not found.complete and 2 <= found.min_mark <= 2.3


def test_completeness_after_a_main_shock_in_any_unit_and_not_in_the_history():
    rng = np.random.default_rng(0)
    times = np.sort(10 ** rng.uniform(-3, 2, 30_000))
    marks = rh.GutenbergRichter(1, 2, step=0.1).sample(30_000, rng)
    kept = marks >= 6.5 - 4.5 - 0.75 * np.log10(times)  # complete from one day on
    events = rh.Events(np.append(0, times[kept]), marks=np.append(6.5, marks[kept]), unit="day")
    found = rh.completeness(events)
    assert "incomplete-aftershocks" in {note.code for note in found.warnings} and found.min_mark > 2.5
    assert_allclose(rh.completeness(events.in_unit("s")).table, found.table)
    assert rh.completeness(events.select(fit_from=1)).complete


@pytest.mark.parametrize("marks", [[3.0], [3.0, 4.0], [3.0] * 200, np.arange(25) / 7])
def test_completeness_says_when_it_cannot_test(marks):
    found = rh.completeness(rh.Events(np.arange(len(marks)), end=300, marks=marks))
    assert "not tested" in repr(found) and found.min_mark == marks[0] and len(found.table) == 1
