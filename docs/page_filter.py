"""The last step of nbdev's notebook processing, for Quarto and Sphinx alike: what each cell shows on its page."""

import ast
import os
import re
from pathlib import Path

import reference_entries
from nbdev.process import Processor

REFERENCE = Path(__file__).resolve().parent.parent / "nbs/reference/1_interface.ipynb"
LONG_CELL = 24  # an exported cell of more lines would fill half a screen, and starts folded
SPHINX_TAGS = {"echo": "remove-input", "output": "remove-output"}
COMPILED = re.compile(r"(?m)^@(?:numba\.)?(?:kernel|inner|lanewise|n?jit|intrinsic)\b")


class PageFilter(Processor):
    "Drop hidden cells and directives, fold tuned code, write out `show_doc`, and link public names in prose."

    def begin(self):
        page = Path(self.nb["path_"]).resolve()
        address = Path(os.path.relpath(REFERENCE.with_suffix(".html"), page.parent)).as_posix()
        self.reference = "" if page == REFERENCE else address

    def cell(self, cell):
        if cell.cell_type == "code":
            prepare_code(cell)
        if cell.cell_type == "markdown" and cell.get("source"):
            cell.source = reference_entries.link_names(cell.source, self.reference)


prepare_cell = PageFilter


def prepare_code(cell):
    directives = cell.directives_
    source = re.sub(r"\A(#\s*\|.*\n?)+", "", cell.source).strip()
    if not source or "hide" in directives or directives.get("include") == "false":
        del cell["source"]
    elif names := re.findall(r"^show_doc\((?:rh\.)?([\w.]+)\)$", source, flags=re.MULTILINE):
        text = "\n\n".join(map(reference_entries.entry, names))
        cell.cell_type, cell.metadata, cell.source = "markdown", {}, text
        del cell["outputs"], cell["execution_count"]
    else:
        cell.source = source
        omitted = {key: tag for key, tag in SPHINX_TAGS.items() if directives.get(key) == "false"}
        cell.metadata.update(dict.fromkeys(omitted, False))  # Quarto reads these options, and Sphinx the tags
        exported = bool(directives.keys() & {"export", "exports", "exporti"})
        asked = directives["code-fold"] != "false" if "code-fold" in directives else None
        if label := fold_label(source, exported, asked):
            cell.metadata["mystnb"] = {"code_prompt_show": label, "code_prompt_hide": label}
            cell.metadata.update({"code-fold": True, "code-summary": label})
        cell.metadata["tags"] = list(omitted.values()) + ["exported"] * exported + ["hide-input"] * bool(label)


def fold_label(source, exported, asked):
    "The line that stands for a folded cell, or None for an open one. `#| code-fold: true` or `false` overrules."
    if asked is False or not (exported or asked):
        return None
    if not exported:
        return "Code"
    if only_imports(source):
        return "Imports"
    names = re.findall(r"(?m)^(?:def|class) (\w+)", source) or re.findall(r"(?m)^(\w+)(?::.*)? = ", source)
    public = [name for name in names if name[0] != "_"]
    if public and not (asked or COMPILED.search(source) or len(source.splitlines()) > LONG_CELL):
        return None
    shown = list(dict.fromkeys(public or names))
    return "Source of " + ", ".join(shown[:4]) + ", …" * (len(shown) > 4) if shown else "Source"


def only_imports(source):
    "Whether a cell holds imports, and besides them at most a few constants."
    kinds = [type(node) for node in ast.parse(source).body]
    imports = {ast.Import, ast.ImportFrom}
    return bool(kinds) and kinds[0] in imports and set(kinds) <= imports | {ast.If, ast.Assign, ast.AnnAssign}
