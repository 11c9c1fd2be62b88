"""The README's code runs and is the front page's, and what it points to exists."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat

from renewal_hawkes import cli

ROOT = Path(__file__).resolve().parent.parent
README = (ROOT / "README.md").read_text(encoding="utf-8")
(CODE,) = re.findall(r"```python\n(.*?)\n```", README, flags=re.DOTALL)
LINKS = {link for link in re.findall(r"\]\(([^)#]+)", README) if "://" not in link}


def front_page_cell():
    cells = nbformat.read(ROOT / "nbs/index.ipynb", as_version=4).cells
    (cell,) = (cell for cell in cells if cell.cell_type == "code" and not cell.source.startswith("#|"))
    return cell


def test_the_code_is_the_front_pages_ten_lines():
    assert CODE == front_page_cell().source
    assert len(CODE.splitlines()) <= 10


def test_the_code_prints_what_the_front_page_shows(tmp_path):
    def without_numbers(text):
        return re.sub(r"-?\d[\d.,e+-]*", "0", text).split()

    run = subprocess.run([sys.executable, "-c", CODE], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    (shown,) = front_page_cell().outputs
    assert without_numbers(run.stdout) == without_numbers(shown.text)
    assert re.search(r"log L \S+", run.stdout)[0] in shown.text


def test_the_commands_exist():
    targets = set(re.findall(r"(?m)^([a-z]+):", (ROOT / "Makefile").read_text(encoding="utf-8")))
    assert {"demo", "test"} <= set(re.findall(r"(?m)(?:^|`)make (\w+)", README)) <= targets
    commands = [command for command in re.findall(r"`renewal-hawkes (.*?)`", README) if "--help" not in command]
    assert commands and all(cli._parser().parse_args(shlex.split(command)).file for command in commands)


def test_the_links_lead_to_files_and_cover_the_guide_and_the_reference():
    assert [link for link in LINKS if not (ROOT / link).exists()] == []
    pages = [path for folder in ("guide", "reference") for path in (ROOT / "nbs" / folder).glob("*.ipynb")]
    assert pages and {path.relative_to(ROOT).as_posix() for path in pages} - LINKS == set()
