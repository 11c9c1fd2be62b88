"""The command, as a user at a shell meets it."""

import csv
import inspect
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import renewal_hawkes as rh
from renewal_hawkes import cli
from renewal_hawkes.likelihood import evaluation as likelihood
from renewal_hawkes.likelihood.starts import Sample

EXAMPLE = Path(rh.__file__).parent / "data" / "example.csv"
TIMES = rh.read_events(EXAMPLE).times[:300].tolist()
COMMAND = [sys.executable, "-m", "renewal_hawkes.cli"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    "Run `renewal-hawkes fit` in a folder that holds `times.csv` and `groups.csv`; gives stdout and stderr."
    monkeypatch.chdir(tmp_path)
    Path("times.csv").write_text("time\n" + "\n".join(map(repr, [*TIMES, TIMES[5]])))
    names = ["=1+1"] * 150 + ["b"] * 148 + ["few"] * 2
    Path("groups.csv").write_text("time,site\n" + "\n".join(f"{t},{g}" for t, g in zip(TIMES, names, strict=True)))

    def command(*arguments, status=0):
        assert cli.main(["fit", *map(str, arguments)]) == status
        return capsys.readouterr()

    return command


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_json_is_the_librarys_fit(run):
    result, fit = strict(run(EXAMPLE, "--json", "--save", "fit.json").out), rh.fit(rh.read_events(EXAMPLE))
    for name in ("n", "params", "stderr", "loglik", "aic", "bic", "converged"):
        assert result[name] == getattr(fit, name) == getattr(rh.load("fit.json"), name)
    assert result["intervals"] == {name: list(limits) for name, limits in fit.conf_int().items()}


def test_a_missing_standard_error_is_null(run):
    np.savetxt("regular.txt", np.arange(100) + np.random.default_rng(0).uniform(0, 0.3, 100))
    result = strict(run("regular.txt", "--json").out)
    assert result["params"]["branching_ratio"] == 0 and result["stderr"]["branching_ratio"] is None
    assert result["intervals"]["branching_ratio"] == [None, None]


def test_every_option_of_the_reader_is_a_flag():
    assert {*cli._READING, "seed", "path"} == set(inspect.signature(rh.read_events).parameters)


def test_flags_reach_the_reader_and_the_fit(run):
    Path("marked.csv").write_text("a;m\n" + "\n".join(f"{t};{k % 4}".replace(".", ",") for k, t in enumerate(TIMES)))
    flags = "--column a --marks m --min-mark 1 --start -5 --end 500 --unit h --decimal , --immigration poisson"
    result = strict(run("marked.csv", *flags.split(), "--method", "complete-em", "--json").out)
    assert result["n"] == sum(t <= 500 and k % 4 > 0 for k, t in enumerate(TIMES))
    assert (result["duration"], result["unit"], result["method"]) == (505, "h", "complete-em")
    assert set(result["params"]) == {"immigration.scale", "offspring.scale", "fertility.slope", "branching_ratio"}


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_each_warning_appears_once_and_names_flags(run, flags):
    text = " ".join("".join(run("times.csv", "--max-iter", 0, *flags)).split())
    assert [text.count(part) for part in ("Found 1 tie", "--ties merge", "Raise --max-iter.")] == [1, 1, 1]
    assert ".py" not in text and "RenewalHawkesWarning" not in text


def test_a_slow_fit_is_announced_before_it_ends(run, monkeypatch):
    message, fit = likelihood.slow_message(10**6, 5000), rh.fit
    monkeypatch.setattr(rh, "fit", lambda events, **options: Sample([]).warn_slow(message) or fit(events, **options))
    out, err = run(EXAMPLE)
    assert "will be slow" in err and "slow" not in out


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("missing.csv", "missing.csv: It cannot be read"),
        ("unit=3.csv", "unit=3.csv: It cannot be read"),
        (".", "directory"),
        ("times.csv --column when", "--column when is not a column"),
        ("times.csv --ties error", "--ties jitter"),
        ("times.csv --min-mark 3", "Name them with --marks."),
        ("times.csv --fertility steps", "Name their column with --marks."),
        ("times.csv --offspring kde --method mle", "--offspring kde applies only to --method complete-em"),
        ("times.csv --end 0.001", "Too few events"),
        ("times.csv --seed -1", "seed must be at least 0"),
        ("times.csv --max-iter -1", "--max-iter must be at least 0"),
        ("times.csv --joint", "needs --by"),
        ("times.csv --csv out.csv", "needs --by"),
        ("groups.csv --by site --save fit.json", "Add --joint"),
        ("groups.csv --by site --jobs 0", "--jobs must be"),
        ("groups.csv --by site --offspring nothing", "--offspring nothing is not known"),
        ("groups.csv --by site --start 0 --end 0.001", "error"),
    ],
)
def test_bad_input_gets_a_message(run, arguments, message):
    assert message in run(*arguments.split(), status=1).err


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--save times.csv", "overwrite the input"),
        ("--report symbolic", "overwrite the input"),
        ("--by time --csv hard", "overwrite the input"),
        ("--save same --report ./same", "both name"),
        ("--report missing/out.html", "folder does not exist"),
        ("--save times.csv/fit.json", "folder does not exist"),
        ("--save .", "is a folder"),
        ("--save -", "name of a file"),
    ],
)
def test_outputs_are_checked_before_the_work(run, monkeypatch, flags, message):
    os.symlink("times.csv", "symbolic"), os.link("times.csv", "hard")
    monkeypatch.setattr(rh, "read_events", pytest.fail)
    assert message in run("times.csv", *flags.split(), status=1).err


def test_a_table_of_groups(run):
    out = run("groups.csv", "--by", "site", "--csv", "table.csv").out
    assert "Group 'few' failed: Too few events" in out and "branching_ratio" in out
    rows = list(csv.DictReader(io.StringIO(Path("table.csv").read_text())))
    fits = strict(run("groups.csv", "--by", "site", "--json").out)["fits"]
    assert [row["group"] for row in rows] == ["'=1+1", "b", "few"] and fits[0]["group"] == "=1+1"
    assert float(rows[0]["loglik"]) == fits[0]["loglik"] == rh.fit(TIMES[:150]).loglik
    assert rows[2]["loglik"] == "" and fits[2]["loglik"] is None and fits[2]["n"] == 2


def test_a_joint_fit(run):
    result = strict(run("groups.csv", "--by", "site", "--joint", "--json").out)
    assert result["realisations"] == 3
    assert_allclose(result["loglik"], rh.fit([TIMES[:150], TIMES[150:298], TIMES[298:]]).loglik)


def test_control_characters_do_not_reach_the_terminal(run):
    assert r"\x1b[2J" in (out := run("times.csv", "--unit", "\x1b[2J").out) and "\x1b" not in out


def test_ctrl_c(run, monkeypatch):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(rh, "fit", interrupted)
    assert run(EXAMPLE, status=130) == ("", "renewal-hawkes: interrupted\n")


def test_compiling_is_announced_only_when_it_happens(capsys):
    double = numba.njit(lambda x: 2 * x)
    for arguments, notices in (([1, 1.0], 1), ([2], 0)):
        with cli._compilation_notice():
            list(map(double, arguments))
        assert capsys.readouterr().err.count("Compiling") == notices


def test_help_and_version_import_nothing_heavy():
    for flags, text in ((["fit", "--help"], "--min-mark"), (["--version"], rh.__version__)):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", *COMMAND[1:], *flags], capture_output=True, text=True
        )
        assert done.returncode == 0 and text in done.stdout and "numpy" not in done.stderr


def test_standard_input_and_a_closed_pipe(tmp_path):
    "The fit is still saved, and a plain fit loads none of the slow libraries."
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "fit", "-", "--save", tmp_path / "fit.json"]
    done = subprocess.run(command, input=EXAMPLE.read_text(), stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 141 and "BrokenPipe" not in done.stderr and rh.load(tmp_path / "fit.json").n == 1000
    assert not [name for name in ("pandas", "matplotlib", "scipy.stats", "joblib") if f" {name}\n" in done.stderr]


def test_redirected_input_is_not_overwritten(run):
    with open("times.csv") as source:
        done = subprocess.run([*COMMAND, "fit", "-", "--save", "times.csv"], stdin=source, capture_output=True)
    assert done.returncode == 1 and b"overwrite the input" in done.stderr


@pytest.mark.parametrize(
    "name, n",
    [
        ("tohoku.csv", 483),
        ("usgs_comcat.csv", 14_500),
        ("ingv_campi_flegrei.csv", 1207),
        ("trades_epoch_ms.csv", 1000),
        ("lobster_trades.csv", 11_419),
        ("grasshopper_spikes.txt", 929),
    ],
)
def test_real_files_need_no_options(run, shared, name, n):
    result = strict(run(shared / "data" / name, "--json").out)
    assert result["n"] == n and result["converged"]


def test_the_hours_of_a_week(run, shared):
    "Only the first minute of each, to be quick."
    flags = "--by hour --start 0 --end 60 --immigration poisson --json"
    fits = strict(run(shared / "data" / "audusd_week.csv.gz", *flags.split()).out)["fits"]
    assert len(fits) == 121 and all(row["converged"] or "Too few events" in row["error"] for row in fits)
