"""The public interface: it is documented, its examples run, and everything in the first release still works."""

import doctest
import importlib
import inspect
import json
import pkgutil
import re
import warnings
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpydoc.docscrape import NumpyDocString

import renewal_hawkes as rh
from renewal_hawkes import cli

RELEASED = json.loads((Path(__file__).parent / "data/released_interface.json").read_text(encoding="utf-8"))
POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def arguments(target):
    if inspect.isclass(target) and issubclass(target, BaseException):
        return {}
    return {name: p for name, p in inspect.signature(target).parameters.items() if name != "self" and name[0] != "_"}


def docstring_gaps(target):
    "What the docstring of a function or class lacks, or says in excess."
    sections = NumpyDocString(inspect.cleandoc(target.__doc__ or ""))
    described = {
        title: {name.strip(" *\\") for field in sections[title] if field.desc for name in field.name.split(",")}
        for title in ("Parameters", "Attributes")
    }
    taken = set(arguments(target))
    gaps = [f"no {title}" for title in ("Summary", "Examples") if not any(sections[title])]
    gaps += [f"{name} is described, but is no argument" for name in sorted(described["Parameters"] - taken)]
    if described["Parameters"] or not described["Attributes"]:  # else a result, which users read and do not construct
        gaps += [f"{name} is not described" for name in sorted(taken.difference(*described.values()))]
    if not inspect.isclass(target) and not sections["Returns"]:
        gaps.append("no Returns")
    return gaps


@pytest.mark.parametrize("name", sorted(rh.__all__))
def test_a_public_name_has_a_numpydoc_docstring(name):
    assert docstring_gaps(getattr(rh, name)) == []


def test_gaps_in_a_docstring_are_found():
    def stale(new):
        """Do something.

        Parameters
        ----------
        old
            What it once took.
        """

    expected = ["no Examples", "old is described, but is no argument", "new is not described", "no Returns"]
    assert docstring_gaps(stale) == expected


@pytest.mark.parametrize("name", sorted(rh.__all__))
def test_the_examples_of_a_public_name_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    with warnings.catch_warnings(action="ignore", category=rh.RenewalHawkesWarning):
        for test in doctest.DocTestFinder().find(getattr(rh, name), name, globs={"rh": rh, "np": np}):
            runner.run(test, out=report.append)
    plt.close("all")
    assert runner.tries > 0, "no example"
    assert runner.failures == 0, "".join(report)


def broken_calls(old, new):
    "The ways in which a call that suited the arguments `old` fails with `new`, or means something else."
    faults = []
    for position, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if now is None or (now.kind != was.kind and now.kind != now.POSITIONAL_OR_KEYWORD):
            faults.append(f"{name} cannot be passed as before")
        elif was.kind in POSITIONAL and list(new).index(name) != position:
            faults.append(f"{name} has moved")
        elif was.default is not was.empty and now.default != was.default:
            faults.append(f"the default of {name} has changed")
    required = [name for name, now in new.items() if now.default is now.empty and now.kind not in VARIADIC]
    return faults + [f"{name} is new and required" for name in required if name not in old]


def parse(signature):
    return arguments(eval(f"lambda {signature[1:-1]}: None"))


def test_released_calls_still_work():
    faults = {}
    for name, signature in RELEASED["signatures"].items():
        owner, _, member = name.partition(".")
        target = getattr(getattr(rh, owner), member) if member else getattr(rh, owner)
        faults[name] = broken_calls(parse(signature or "()"), arguments(target))
    assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize(
    "new, count",
    [("(a, b=1, c=2, *, d=3)", 0), ("(a)", 1), ("(a, b=2)", 1), ("(a, c=0, b=1)", 1), ("(a, *, b=1, c)", 2)],
)
def test_a_broken_call_is_found(new, count):
    assert len(broken_calls(parse("(a, b=1)"), parse(new))) == count


def test_released_attributes_still_exist():
    def has(cls, name):
        declared = any(name in inspect.get_annotations(base) for base in cls.__mro__)
        return hasattr(cls, name) or declared

    names = [(owner, name) for owner, names in RELEASED["attributes"].items() for name in names.split()]
    assert [(owner, name) for owner, name in names if not has(getattr(rh, owner), name)] == []


def test_released_modules_still_import_with_their_public_names():
    missing = []
    for module, names in RELEASED["modules"].items():
        try:
            found = importlib.import_module(f"renewal_hawkes.{module}")
        except ImportError:
            missing.append(module)
        else:
            missing += [f"{module}.{n}" for n in names.split() if getattr(found, n, None) is not getattr(rh, n)]
    assert missing == []


def test_released_flags_still_exist(capsys):
    with pytest.raises(SystemExit):
        cli.main(["fit", "--help"])
    assert set(RELEASED["flags"].split()) - set(re.findall(r"--?[a-z-]+", capsys.readouterr().out)) == set()


def test_at_most_five_modules_are_outside_a_sub_package():
    outside = [module.name for module in pkgutil.iter_modules(rh.__path__) if not module.ispkg]
    assert len(set(outside) - {"_modidx"}) + 1 <= 5, outside  # __init__ counts; nbdev's index is not committed
