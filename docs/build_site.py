"""Build the site without Quarto: `python docs/build_site.py FOLDER`. Any warning is an error.

nbdev processes the notebooks, as it does for Quarto, and Sphinx renders them with their stored outputs.
"""

import json
import shutil
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

import yaml
from nbdev.serve import proc_nbs
from sphinx.cmd.build import build_main

DOCS = Path(__file__).resolve().parent
MATHJAX = ["LICENSE", "es5/tex-chtml-full.js", "es5/output/chtml/fonts/woff-v2/*"]


def add_navigation(pages):
    "Append the sidebar of _quarto.yml to the front page, as Sphinx's tables of contents."
    front, *sections = yaml.safe_load((pages / "_quarto.yml").read_text("utf-8"))["website"]["sidebar"]["contents"]
    notebook = json.loads((pages / front).read_text("utf-8"))
    for number, section in enumerate(sections):
        if names := sorted(path.relative_to(pages).as_posix() for path in pages.glob(section["contents"].lstrip("/"))):
            source = "\n".join(["```{toctree}", ":hidden:", f":caption: {section['section']}", "", *names, "```"])
            notebook["cells"].append({"cell_type": "markdown", "id": f"toc{number}", "metadata": {}, "source": source})
    (pages / front).write_text(json.dumps(notebook), "utf-8")


def copy_mathjax(site):
    source = Path(files("mathjax")) / "static/mathjax"
    for path in (path for pattern in MATHJAX for path in source.glob(pattern)):
        target = site / "_static/mathjax" / path.relative_to(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, target)


def build(site):
    with tempfile.TemporaryDirectory() as scratch:
        pages = shutil.copytree(proc_nbs(str(DOCS.parent / "nbs"), n_workers=0, force=True), Path(scratch, "pages"))
        add_navigation(pages)
        built = Path(scratch, "build/html")  # myst-nb leaves its working files beside this folder
        status = build_main(["-q", "-W", "-c", str(DOCS), "-d", f"{scratch}/doctrees", str(pages), str(built)])
        if built.exists():
            copy_mathjax(built)
            shutil.copytree(built, site, dirs_exist_ok=True)
    return status


if __name__ == "__main__":
    sys.exit(build(sys.argv[1]))
