"""The rules that cut the search short save time, and lose no maximum."""

import math
import os

import numpy as np
import pytest

import renewal_hawkes as rh
from renewal_hawkes.fitting import mle

pytestmark = pytest.mark.filterwarnings("ignore::renewal_hawkes.RenewalHawkesWarning")

SETTINGS = 150 if os.environ.get("RENEWAL_HAWKES_FULL") else 18
# Each fit stops at a predicted gain of 1e-8, but one that creeps towards a limit of its range can lack far more. This
# is what the search itself does not tell apart.
SAME_LOGLIK = mle.SEARCH_GAIN


def setting(seed):
    "Events with bunched to regular immigrants and none to many children, on one or two scales; and the laws to fit."
    rng = np.random.default_rng(seed)
    scale = math.exp(rng.uniform(-4, 3))
    delays = [rh.Exponential(scale), rh.Omori(scale, 1.2), rh.ExponentialMixture([0.5, 0.5], [scale / 100, scale])]
    waits = rh.Weibull(math.exp(rng.uniform(-1, 1.2)), 1)
    truth = rh.Model(waits, delays[seed % 3], [0, 0.1, 0.3, 0.6, 0.9][seed % 5])
    events = rh.simulate(truth, n=int(rng.choice([200, 600, 2000, 7000], p=[0.4, 0.35, 0.15, 0.1])), seed=rng)
    immigration = str(rng.choice(["weibull", "gamma", "poisson"], p=[0.6, 0.15, 0.25]))
    offspring = str(rng.choice(["exponential", "omori"], p=[0.8, 0.2]))
    return events, immigration, offspring


def fit_and_count(arguments, monkeypatch, **changes):
    "The maximum of log L, and the number of evaluations in the search, with these changes to its module."
    objective = mle.objective
    points = []

    def counted(*parts):
        function = objective(*parts)
        return lambda point: points.append(point) or function(point)

    with monkeypatch.context() as patch:
        for name, value in (changes | {"objective": counted}).items():
            patch.setattr(mle, name, value)
        return rh.fit(*arguments, progress=False).loglik, len(points)


def test_a_search_without_pruning_finds_no_higher_maximum(monkeypatch):
    "No run is abandoned, and every maximum is followed to the end on all the data."
    exhaustive = {
        "_pointless": lambda *_: lambda *_: False,
        "CANDIDATES": 1000,
        "CANDIDATE_MARGIN": math.inf,
        "SUBSAMPLE_MARGIN": (math.inf, 0),
    }
    missed = {}
    saved = 0
    for seed in range(SETTINGS):
        arguments = setting(seed)
        pruned, few = fit_and_count(arguments, monkeypatch)
        best, many = fit_and_count(arguments, monkeypatch, **exhaustive)
        saved += many - few
        if not best < pruned + SAME_LOGLIK:
            missed[seed] = best - pruned
    assert not missed
    assert saved > 0  # in all, since a single series may have no run to abandon
