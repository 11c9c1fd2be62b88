"""The guide's recipe for adding a law, followed in a copy of the project."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parent.parent

USE = """
from nbdev.export import nb_export

nb_export("nbs/12_laws.ipynb")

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


def replace_once(text, pattern, replacement):
    changed, count = re.subn(pattern, replacement, text, count=1)
    assert count, f"the guide's recipe needs updating: {pattern} is gone"
    return changed


def test_a_law_added_as_the_guide_says_is_fitted_saved_and_loaded(tmp_path):
    guide = [cell.source for cell in nbformat.read(ROOT / "nbs/guide/6_extending.ipynb", as_version=4).cells]
    (law,) = (source for source in guide if source.startswith("@dataclass"))
    (additions,) = re.findall(r"```python\n(.*?)```", "\n".join(guide), flags=re.DOTALL)
    shutil.copytree(ROOT / "renewal_hawkes", tmp_path / "renewal_hawkes")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "nbs").mkdir()

    laws = nbformat.read(ROOT / "nbs/12_laws.ipynb", as_version=4)
    (table,) = (cell for cell in laws.cells if "\nLAWS" in cell.source)
    table.source = replace_once(table.source, r"for law in \(", "for law in (BirnbaumSaunders, ")
    laws.cells.insert(laws.cells.index(table), nbformat.v4.new_code_cell(f"#| export\n{law}\n\n{additions}"))
    nbformat.write(laws, tmp_path / "nbs/12_laws.ipynb")
    init = tmp_path / "renewal_hawkes/__init__.py"
    init.write_text(replace_once(init.read_text("utf-8"), r'"laws": \[', '"laws": ["BirnbaumSaunders", '), "utf-8")

    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "BirnbaumSaunders immigration" in run.stdout
