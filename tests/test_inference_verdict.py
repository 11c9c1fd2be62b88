"""`goodness_of_fit` and the summary give one verdict, at the 5% level over all tests and types."""

import numpy as np
import pytest
from scipy import stats

import renewal_hawkes as rh

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.RenewalHawkesWarning")

PLAIN = rh.Model(rh.Exponential(1), rh.Exponential(0.3), 0.3)
TYPES = rh.MultiModel(["a", "b"], rh.Exponential(1), rh.Exponential(0.3), [[0.2, 0.1], [0.1, 0.2]])


def parts(result):
    return list(result.values()) if isinstance(result, dict) else [result]


def says_rejected(result):
    return any("is rejected" in repr(part) for part in parts(result))


@pytest.mark.parametrize("model", [PLAIN, TYPES], ids=["plain", "types"])
def test_a_true_model_is_rejected_one_time_in_twenty(model):
    count = 500
    results = rh.repeat(lambda rng: rh.goodness_of_fit(model, rh.simulate(model, end=60, seed=rng)), count, 0)
    low, high = stats.binom.interval(0.999, count, 0.05)
    assert low <= sum(map(says_rejected, results)) <= high
    assert all(part.rejected == says_rejected(result) for result in results for part in parts(result))


@pytest.mark.parametrize("types", [None, ["a", "b"]])
def test_the_verdict_is_that_of_the_summary(types):
    "The waits are a little too regular for the Poisson fit, so that both verdicts occur."
    rng, verdicts = np.random.default_rng(0), set()
    for shape in np.linspace(1, 1.8, 12):
        model = rh.Model(rh.Weibull(shape, 1), PLAIN.offspring, 0.1)
        if types:
            model = rh.MultiModel(types, [PLAIN.immigration, model.immigration], PLAIN.offspring, np.eye(2) / 10)
        fit = rh.fit(rh.simulate(model, end=100, seed=rng), "poisson")
        result = rh.goodness_of_fit(fit)
        assert says_rejected(result) == ("is rejected" in fit.summary())
        assert all((part.rejected, part.p_value) == (fit.checks.rejected, fit.checks.p_value) for part in parts(result))
        verdicts.add(fit.checks.rejected)
    assert verdicts == {False, True}


def test_the_bootstrap_ranks_the_overall_p_value():
    "Under a fixed model, the data and the replicas are exchangeable, so the rank is uniform."
    rng, count = np.random.default_rng(0), 30
    series = [rh.simulate(TYPES, end=40, seed=rng) for _ in range(count)]
    results = [parts(rh.goodness_of_fit(TYPES, events, bootstrap=19, seed=rng)) for events in series]
    assert all((a.p_value, a.rejected) == (b.bootstrap_p_value, b.p_value <= 0.05) for a, b in results)
    p_values = np.array([first.p_value for first, _ in results])
    for level in (0.05, 0.4):  # the least of several p-values would be below 0.4 nearly always
        low, high = stats.binom.interval(0.999, count, level)
        assert low <= np.sum(p_values <= level) <= high


def test_too_few_events_or_replicates():
    short = rh.goodness_of_fit(PLAIN, rh.simulate(PLAIN, n=12, seed=0), bootstrap=19)
    assert np.isnan(short.p_value) and not short.rejected and "no verdict" in repr(short)
    few = rh.goodness_of_fit(PLAIN, rh.simulate(PLAIN, n=100, seed=0), bootstrap=5)
    assert few.bootstrap_p_value is None and few.p_value == few.checks.p_value
