"""The README's code runs and is the front page's, and what it points to exists."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import yaml

ROOT = Path(__file__).resolve().parent.parent
README = (ROOT / "README.md").read_text(encoding="utf-8")
CONTRIBUTING = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
(CODE,) = re.findall(r"```python\n(.*?)\n```", README, flags=re.DOTALL)


def links(text):
    return {link for link in re.findall(r"\]\(([^)#]+)", text) if "://" not in link}


def front_page_cell():
    cells = nbformat.read(ROOT / "nbs/index.ipynb", as_version=4).cells
    (cell,) = (cell for cell in cells if cell.cell_type == "code" and not cell.source.startswith("#|"))
    return cell


def test_the_code_is_the_front_pages_five_lines():
    assert CODE == front_page_cell().source
    assert len([line for line in CODE.splitlines() if line]) <= 5


def test_the_code_prints_what_the_front_page_shows(tmp_path):
    def without_numbers(text):
        return re.sub(r"-?\d[\d.,e+-]*", "0", text).split()

    run = subprocess.run([sys.executable, "-c", CODE], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and "Warning" not in run.stderr, run.stderr  # a slow machine shows a progress bar
    (shown,) = front_page_cell().outputs
    assert without_numbers(run.stdout) == without_numbers(shown.text)
    assert re.search(r"Ratio +\S+", run.stdout)[0] in shown.text


@pytest.mark.parametrize("text", [README, CONTRIBUTING], ids=["README", "CONTRIBUTING"])
def test_the_make_targets_exist(text):
    targets = set(re.findall(r"(?m)^([a-z-]+):", (ROOT / "Makefile").read_text(encoding="utf-8")))
    assert {"docs", "test"} <= set(re.findall(r"(?m)(?:^|`)make ([\w-]+)", text)) <= targets


def test_the_first_command_writes_a_report(tmp_path):
    command = re.search(r"(?m)^renewal-hawkes [^#]*", README)[0]
    example = re.search(r"`(renewal_hawkes/data/\S+)`", README)[1]
    words = [ROOT / example if word == "FILE" else word for word in shlex.split(command)]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert words[1] == "select" and "Weibull" in (tmp_path / "out.html").read_text(encoding="utf-8")


def test_contributing_maps_every_sub_package():
    packages = {path.parent.name for path in (ROOT / "renewal_hawkes").glob("*/__init__.py")}
    assert set(re.findall(r"(?m)^\| \[.*?\) \| `(\w+)` \|", CONTRIBUTING)) == packages


def test_the_citation_file_and_the_readme_cite_the_same_papers():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    for paper in [citation["preferred-citation"], *citation["references"]]:
        facts = [paper["title"], paper["journal"], f"{paper['start']}–{paper['end']}", f"doi:{paper['doi']}"]
        assert [fact for fact in facts if fact not in " ".join(README.split())] == []


def test_the_hooks_call_tools_that_are_installed():
    (local,) = yaml.safe_load((ROOT / ".pre-commit-config.yaml").read_text(encoding="utf-8"))["repos"]
    tools = [Path(hook["entry"].split()[0]).name for hook in local["hooks"]]
    assert len(tools) == 3 and all(map(shutil.which, tools))


def test_the_links_lead_to_files_and_cover_the_tutorials_the_guide_and_the_reference():
    assert [link for link in links(README + CONTRIBUTING) if not (ROOT / link).exists()] == []
    pages = [path for folder in ("tutorials", "guide", "reference") for path in (ROOT / "nbs" / folder).glob("*.ipynb")]
    assert pages and {path.relative_to(ROOT).as_posix() for path in pages} - links(README) == set()
