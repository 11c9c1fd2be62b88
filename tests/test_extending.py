"""The guide's recipe for adding a law, followed in a copy of the project, and laws written for the first release."""

import math
import os
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import nbformat
import numpy as np
from numpy.testing import assert_allclose

import renewal_hawkes as rh

ROOT = Path(__file__).resolve().parent.parent

USE = """
from nbdev.export import nb_export

nb_export("nbs/1_model/15_laws.ipynb")

import renewal_hawkes as rh
from renewal_hawkes.cli import main

truth = rh.Model(rh.BirnbaumSaunders(0.5, 4), rh.Exponential(0.3), 0.5)
times = rh.simulate(truth, n=300, seed=0).times
with open("times.txt", "w") as file:
    print(*times, sep="\\n", file=file)
assert main(["fit", "times.txt", "--immigration", "birnbaumsaunders", "--save", "fit.json"]) == 0
fit = rh.load("fit.json")
assert type(fit.model.immigration) is rh.BirnbaumSaunders and not fit.warnings
assert abs(fit.loglik - rh.fit(times, init=truth).loglik) < 1e-5
"""


def test_a_law_added_as_the_guide_says_is_fitted_saved_and_loaded(tmp_path):
    guide = nbformat.read(ROOT / "nbs/guide/6_extending.ipynb", as_version=4).cells
    (law,) = (cell.source for cell in guide if cell.source.startswith("@dataclass"))
    shutil.copytree(ROOT / "renewal_hawkes", tmp_path / "renewal_hawkes")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "nbs/1_model").mkdir(parents=True)

    laws = nbformat.read(ROOT / "nbs/1_model/15_laws.ipynb", as_version=4)
    laws.cells.append(nbformat.v4.new_code_cell(f"#| export\n@register\n{law}"))
    nbformat.write(laws, tmp_path / "nbs/1_model/15_laws.ipynb")
    with open(tmp_path / "renewal_hawkes/__init__.pyi", "a", encoding="utf-8") as names:
        names.write("from .model.laws import BirnbaumSaunders as BirnbaumSaunders\n")

    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "BirnbaumSaunders immigration" in run.stdout


def test_a_law_with_the_first_releases_names_is_fitted_through_them():
    calls = Counter()

    @dataclass(frozen=True)
    class Rayleigh(rh.Law):
        width: float

        _times = ("width",)

        def log_density(self, x):
            return np.log(2 * x / self.width**2) + self.log_survival(x)

        def log_survival(self, x):
            return -((x / self.width) ** 2)

        @classmethod
        def _start(cls, typical, regularity):
            calls["start"] += 1
            return cls(typical / math.gamma(1.5))

        def _score(self, x):
            calls["score"] += 1
            return np.array([2 * (x / self.width) ** 2 - 2])

    events = rh.simulate(rh.Model(rh.Weibull(2, 4000), rh.Exponential(300), 0.5), n=400, seed=0)
    own, built_in = rh.fit(events, Rayleigh(1)), rh.fit(events, fixed={"immigration.shape": 2})
    assert Rayleigh.time_parameters == ("width",) and calls["start"] and calls["score"]
    assert_allclose(own.loglik, built_in.loglik, rtol=0, atol=1e-5)
    assert_allclose(own.params["immigration.width"], built_in.params["immigration.scale"], rtol=1e-3)
    assert_allclose(own.stderr["immigration.width"], built_in.stderr["immigration.scale"], rtol=1e-2, equal_nan=False)
