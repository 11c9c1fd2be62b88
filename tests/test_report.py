"""The plots on hard cases, and the report in headless Chromium."""

from dataclasses import replace

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pytest
import test_site
from numpy.testing import assert_allclose

import renewal_hawkes as rh
from renewal_hawkes.cli import main
from renewal_hawkes.complete_em.trace import Trace
from renewal_hawkes.inference.plots import panels
from renewal_hawkes.report import _comparison, _verdict

pytestmark = pytest.mark.filterwarnings("error", "ignore::renewal_hawkes.RenewalHawkesWarning")
browser = test_site.browser
MODEL = rh.Model(rh.Weibull(0.5, 5), rh.Exponential(0.3), 0.4)
TIMES = rh.simulate(MODEL, n=400, seed=1).times
DATES = np.datetime64("1500-01-01T00:00:00.000") + (TIMES * 8.64e7).astype("timedelta64[ms]")
CASES = {
    "a dollar in the unit": (MODEL, [rh.Events(TIMES[:20], unit=r"$\nothing^$")]),
    "old dates, heavy tails": (rh.Model(rh.Omori(1, 0.3), rh.Omori(0.01, 1e-6), 1e5), [rh.Events(DATES, unit="day")]),
    "no children": (rh.Model(rh.Weibull(900, 1), rh.Exponential(1), 0), [rh.Events(np.arange(30))]),
    "joint, nonparametric": (
        rh.Model(rh.Baseline.from_grid([0, 99], [1, 2]), rh.Histogram([0, 0.01, 1, 5], [0.5, 0, 0.5]), 0.3),
        [rh.Events([], 0, 3), rh.Events(TIMES)],
    ),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("case", CASES)
def test_hard_cases_are_drawn(case):
    model, series = CASES[case]
    figure, axes = plt.subplots(7, figsize=(6, 14), layout="constrained")
    for ax, draw in zip(axes, panels(model, series, Trace((model,), np.zeros(1))).values(), strict=True):
        assert draw(ax) is ax and (ax.has_data() or ax.texts) and np.isfinite(ax.axis()).all()
    assert rh.plot_forecast(rh.forecast(model, series[-1], 3, seed=1, paths=20)).has_data()
    figure.canvas.draw()


def test_dates_are_placed_on_a_date_axis():
    ax = rh.plot_intensity(MODEL, rh.Events(DATES, unit="day"), start="1500-06-01", end="1501-01-01")
    assert_allclose(
        ax.get_xlim(), mdates.date2num(np.array(["1500-06-01", "1501-01-01"], "datetime64[s]")), atol=1e-6, rtol=0
    )


def test_the_drawing_does_not_grow_with_the_data():
    events = rh.simulate(MODEL, n=50_000, seed=1)
    for plot in (rh.plot_intensity, rh.plot_family_tree, rh.plot_qq):
        assert 100 <= sum(len(line.get_xdata()) for line in plot(MODEL, events).lines) < 1100


def test_the_tree_is_the_seeded_draw():
    parents = rh.sample_parents(MODEL, events := rh.Events(TIMES[:50]), 1, 7)[0]
    links = np.array(rh.plot_family_tree(MODEL, events, seed=7).collections[0].get_segments())
    assert_allclose(links[:, :, 0], np.column_stack([TIMES[parents[parents >= 0]], TIMES[:50][parents >= 0]]))
    assert_allclose(np.diff(links[:, :, 1]), 1)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: rh.plot_qq(MODEL, TIMES, plt.subplots(2)[1]), "one matplotlib Axes"),
        (lambda: rh.plot_intensity(MODEL, TIMES, start=50, end=40), "later than start"),
        (lambda: rh.plot_hazard(replace(MODEL, immigration=rh.Baseline(np.cosh))), "Give events"),
        (lambda: rh.plot_trace(Trace((MODEL,), np.zeros(1)), parameter="eta"), "branching_ratio"),
        (lambda: rh.plot_forecast(MODEL), "rh.forecast"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(rh.InputError, match=message):
        call()


@pytest.mark.parametrize(
    "p_value, gain, words",
    [
        (0.01, 4, "favour renewal"),
        (0.4, -1, "no evidence"),
        (np.nan, -5, "favours Poisson"),
        (np.nan, 1, "not separate"),
    ],
)
def test_verdicts(p_value, gain, words):
    assert words in _verdict(p_value, gain)


def test_a_poisson_fit_is_compared_with_weibull():
    text = "".join(_comparison(rh.fit(TIMES, "poisson"), {"immigration": "poisson"}, str))
    assert "Poisson (this fit)" in text and f"{rh.fit(TIMES).loglik:.1f}" in text and "favour renewal" in text
    assert "Weibull fit failed: Too few" in _comparison(rh.fit(TIMES[:5], "poisson"), {}, str)[0]


def test_the_report_in_a_browser(tmp_path, browser):
    source, column, unit = tmp_path / "<img src=x>&amp;.csv", "t<script>document.write(1)</script>", "</p><h1>$x^$"
    source.write_text(f"{column}\n" + "\n".join(map(repr, [*TIMES.tolist(), float(TIMES[0])])))
    assert main(["fit", str(source), "--column", column, "--unit", unit, "--report", str(tmp_path / "out.html")]) == 0
    for width in (1200, 360):
        page, requests = browser.new_page(viewport={"width": width, "height": 800}), []
        page.on("request", lambda request, seen=requests: seen.append(request.url))
        page.goto(address := (tmp_path / "out.html").as_uri())
        text = page.inner_text("body")
        assert all(part in text for part in (source.name, column, unit, "--ties merge", "favour renewal immigration"))
        assert [url for url in requests if not url.startswith("data:")] == [address]
        assert (page.locator("script").count(), page.locator("h1").count()) == (0, 1)
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
        assert page.evaluate("document.documentElement.scrollWidth") <= width
