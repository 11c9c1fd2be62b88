"""The site, built with Sphinx and read in headless Chromium from a server on this machine."""

import os
import re
import shutil
import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urldefrag

import nbformat
import pytest
from playwright.sync_api import sync_playwright

import renewal_hawkes as rh
from renewal_hawkes import cli

ROOT = Path(__file__).resolve().parent.parent
NOTEBOOKS = [path for path in sorted((ROOT / "nbs").rglob("*.ipynb")) if ".ipynb_checkpoints" not in path.parts]
PHONE = {"width": 375, "height": 740}

READ_PAGE = """async () => {
    await window.MathJax?.startup?.promise;
    document.querySelectorAll("details").forEach(details => details.open = true);
    await document.fonts.ready;
    const all = selector => [...document.querySelectorAll(selector)];
    const prose = document.querySelector("article").cloneNode(true);
    prose.querySelectorAll("pre, code, style, .math, .cell_output").forEach(element => element.remove());
    return {
        links: all("a[href]").map(link => link.href),
        anchors: all("[id]").map(element => element.id),
        headings: all("article :is(h2, h3, h4) code").map(element => element.textContent),
        code: all(".cell_input pre").map(element => element.textContent.trim()),
        prose: prose.textContent,
        formulas: all(".math mjx-container").length,
        bad_formulas: [
            ...all(".math").filter(element => !element.querySelector("mjx-container")).map(e => e.textContent),
            ...all("mjx-merror").map(element => element.getAttribute("data-mjx-error")),
        ],
        overflow: Math.max(...all("html, .content").map(box => box.scrollWidth - box.clientWidth)),
    };
}"""


@dataclass
class Page:
    "What the browser found on one page, at the width of a phone."

    links: list
    anchors: list
    headings: list
    code: list
    prose: str
    formulas: int
    bad_formulas: list
    overflow: int
    problems: list


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


def page_of(notebook):
    return notebook.relative_to(ROOT / "nbs").with_suffix(".html").as_posix()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    build = subprocess.run([sys.executable, "docs/build_site.py", folder], cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stdout + build.stderr
    return folder


@pytest.fixture(scope="module")
def address(site):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the browser tests need Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


def open_tab(browser, address):
    "A tab that blocks requests to other sites, and the list in which it notes them, missing files and script errors."
    tab, problems = browser.new_page(viewport=PHONE), []

    def block(route):
        problems.append(f"request for {route.request.url}")
        route.abort()

    def check(response):
        if not response.ok and not response.url.endswith("favicon.ico"):
            problems.append(f"{response.status} for {response.url}")

    tab.route(lambda url: not url.startswith(address), block)
    tab.on("response", check)
    tab.on("pageerror", lambda error: problems.append(str(error)))
    return tab, problems


@pytest.fixture(scope="module")
def pages(browser, address):
    tab, problems = open_tab(browser, address)
    found = {}
    for name in map(page_of, NOTEBOOKS):
        tab.goto(address + name)
        found[name] = Page(**tab.evaluate(READ_PAGE), problems=problems.copy())
        problems.clear()
    tab.close()
    return found


def test_every_notebook_is_a_page_in_the_navigation(site):
    front = (site / "index.html").read_text(encoding="utf-8")
    assert [name for name in map(page_of, NOTEBOOKS) if f'href="{name}"' not in front and name != "index.html"] == []


def test_pages_load_from_the_site_alone(pages):
    assert {name: page.problems for name, page in pages.items() if page.problems} == {}


def test_no_link_or_anchor_is_broken(pages, site, address):
    broken = []
    for name, page in pages.items():
        for link in {link.removeprefix(address) for link in page.links if link.startswith(address)}:
            target, anchor = map(unquote, urldefrag(link))
            if not (site / target).is_file() or (anchor and anchor not in pages[target].anchors):
                broken.append((name, link))
    assert broken == []


def test_mathematics_is_typeset(pages):
    assert sum(page.formulas for page in pages.values()) > 0
    assert {name: page.bad_formulas for name, page in pages.items() if page.bad_formulas} == {}


def test_no_markup_is_left_raw(pages):
    markup = re.compile(
        r"^\s*#\s?\|.*|^title:.*|^:::.*|.*\$\$.*|.*\$[^$\n]*\\[a-z]+.*|.*\]\(\S+\.ipynb.*", re.MULTILINE
    )
    directive = re.compile(r"^#\s?\|.*|^show_doc\(.*", re.MULTILINE)
    raw = {name: markup.findall(page.prose) + directive.findall("\n".join(page.code)) for name, page in pages.items()}
    assert {name: lines for name, lines in raw.items() if lines} == {}


def test_no_output_shows_a_raw_table_or_a_temporary_path(site):
    stray = re.compile(r"(?:\|[-—]+){2}\||/tmp/\S+|ipykernel_\d+")
    found = {name: stray.findall((site / name).read_text(encoding="utf-8")) for name in map(page_of, NOTEBOOKS)}
    assert {name: texts for name, texts in found.items() if texts} == {}


def test_exported_code_shows_and_hidden_code_does_not(pages):
    for notebook in NOTEBOOKS:
        exported, hidden, plain = set(), set(), set()
        for cell in nbformat.read(notebook, as_version=4).cells:
            directives, code = re.match(r"((?:#\|.*\n?)*)([\s\S]*)", cell.source).groups()
            (hidden if "hide" in directives else exported if "export" in directives else plain).add(code.strip())
        shown = set(pages[page_of(notebook)].code)
        assert exported <= shown, notebook.name
        assert not (hidden - plain) & shown, notebook.name


def test_no_page_is_wider_than_a_phone(pages):
    assert {name: page.overflow for name, page in pages.items() if page.overflow > 0} == {}


def test_every_public_name_has_a_reference_entry(pages):
    assert set(rh.__all__) - {heading for page in pages.values() for heading in page.headings} == set()


def test_every_flag_of_the_command_is_in_the_reference(site, capsys):
    with pytest.raises(SystemExit):
        cli.main(["fit", "--help"])
    flags = set(re.findall(r"(?m)^  (?:-h, )?(--[a-z-]+)", capsys.readouterr().out))
    page = (site / "reference/2_command.html").read_text(encoding="utf-8")
    assert "--json" in flags and flags - set(re.findall(r">(--[a-z-]+)<", page)) == set()


def test_search_finds_fit(browser, address):
    tab, problems = open_tab(browser, address)
    tab.goto(address + "search.html?q=fit")
    tab.locator("ul.search li a[href*='#fit']").first.click()
    tab.locator("h3 code", has_text=re.compile("^fit$", re.IGNORECASE)).first.wait_for()
    assert problems == []
