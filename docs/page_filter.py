"""The last step of nbdev's notebook processing, for Quarto and Sphinx alike: what each code cell shows on its page."""

import ast
import functools
import inspect
import re
import textwrap

from fastcore.docments import docments

import renewal_hawkes
from renewal_hawkes import cli

LONG_CELL = 80  # exported cells with more lines start folded


def prepare_cell(cell):
    "Drop hidden cells and directives, mark exported code, and turn calls of `show_doc` into Markdown."
    if cell.cell_type != "code":
        return
    directives = cell.directives_
    source = re.sub(r"\A(#\s*\|.*\n?)+", "", cell.source).strip()
    if not source or "hide" in directives or directives.get("include") == "false":
        del cell["source"]
    elif names := re.findall(r"^show_doc\((?:rh\.)?([\w.]+)\)$", source, flags=re.MULTILINE):
        cell.cell_type, cell.metadata, cell.source = "markdown", {}, "\n\n".join(map(entry, names))
        del cell["outputs"], cell["execution_count"]
    else:
        cell.source = source
        tags = [f"remove-{part}" for key, part in [("echo", "input"), ("output", "output")] if _off(directives, key)]
        if directives.keys() & {"export", "exports", "exporti"}:
            tags.append("exported")
            if _only_imports(source):
                _fold(cell, tags, "Imports")
            elif source.count("\n") >= LONG_CELL:
                _fold(cell, tags, "Source of " + (", ".join(re.findall(r"(?m)^(?:def|class) (\w+)", source)) or "cell"))
        cell.metadata["tags"] = tags


def _off(directives, key):
    return directives.get(key) == "false"


def _only_imports(source):
    "Whether a cell holds imports, and besides them at most a few constants."
    kinds = [type(node) for node in ast.parse(source).body]
    return kinds[0] is not ast.Assign and set(kinds) <= {ast.Import, ast.ImportFrom, ast.If, ast.Assign}


def _fold(cell, tags, label):
    tags.append("hide-input")
    cell.metadata["mystnb"] = {"code_prompt_show": label, "code_prompt_hide": label}
    cell.metadata.update({"code-fold": True, "code-summary": label})


def entry(name, level=3):
    "The reference entry of a public name: signature, docstring, arguments and, for a class, its own public members."
    if name == "cli.main":
        return flags()
    *path, last = name.split(".")
    target = inspect.getattr_static(_public(path), last) if path else _public([last])
    if isinstance(target, property | functools.cached_property):
        return f"{'#' * level} `{name}`\n\n{inspect.getdoc(target) or ''}"
    target = _public([*path, last])
    parts = [f"{'#' * level} `{name}`", _signature(name, target), inspect.getdoc(target), _arguments(target)]
    if inspect.isclass(target):
        parts += [_attributes(target)] + [entry(f"{name}.{member}", level + 1) for member in _members(target)]
    return "\n\n".join(filter(None, parts))


def flags():
    "A table for each group of the command's arguments, from its parser."
    (commands,) = (action for action in cli._parser()._actions if action.dest == "command")
    lines = []
    for group in commands.choices["fit"]._action_groups:
        lines += ["", f"## {group.title.capitalize()}", "", "| argument | meaning |", "|---|---|"]
        for action in group._group_actions:
            value = "" if action.nargs == 0 else action.metavar or action.dest.upper()
            lines.append(f"| `{' '.join([*action.option_strings[-1:], value]).strip()}` | {action.help} |")
    return "\n".join(lines)


def _public(path):
    return functools.reduce(getattr, path, renewal_hawkes)


def _members(cls):
    "Documented methods and properties, except those that a public base class already shows."
    public = [base for base in cls.__mro__[1:] if base.__name__ in renewal_hawkes.__all__]
    own = [base for base in cls.__mro__ if base.__module__.startswith("renewal_hawkes")]
    members = {name: value for base in reversed(own) for name, value in vars(base).items() if name[0] != "_"}
    return [
        name
        for name, value in members.items()
        if (inspect.isroutine(value) or isinstance(value, property)) and value.__doc__
        if not any(hasattr(base, name) for base in public)
    ]


def _parameters(target):
    return [p for p in inspect.signature(target).parameters.values() if p.name != "self" and p.name[0] != "_"]


def _is_exception(target):
    return inspect.isclass(target) and issubclass(target, BaseException)


def _signature(name, target):
    if _is_exception(target):
        return f"```python\nclass {name}({target.__base__.__name__})\n```"
    bare = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in _parameters(target)])
    lines = textwrap.fill(f"{name}{bare}", 100, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{lines}\n```"


def _arguments(target):
    "A list of the arguments that have a comment beside them in the source."
    if _is_exception(target):
        return ""
    comments = docments(target, args_kwargs=True)
    lines = [
        _item(f"**`{p.name}`**", p.annotation, comments[p.name]) for p in _parameters(target) if comments.get(p.name)
    ]
    if comments.get("return"):
        lines.append(_item("**Returns**", inspect.signature(target).return_annotation, comments["return"]))
    return "\n".join(lines)


def _attributes(cls):
    "A list of the commented attributes that are not simply the arguments of a dataclass."
    if _is_exception(cls):
        return ""
    arguments = docments(cls)
    fields = re.findall(r"^    ([a-z]\w*): ([^=#\n]+?)(?: = .*?)?  # (.*)$", inspect.getsource(cls), flags=re.MULTILINE)
    lines = [_item(f"**`{name}`**", kind, comment) for name, kind, comment in fields if arguments.get(name) != comment]
    return "\n".join(["Attributes:", "", *lines]) if lines else ""


def _item(label, annotation, comment):
    kind = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    kind = re.sub(r"ForwardRef\('([^']*)'\)|\b(?:\w+\.)+", r"\1", kind)
    kind = re.sub(r"ndarray\[tuple\[Any, \.\.\.\], dtype\[\w+\]\]", "array", kind)
    shown = annotation is not inspect.Parameter.empty and kind != "Any" and len(kind) <= 60
    return f"- {label}" + (f" (`{kind}`)" if shown else "") + ": " + " ".join(comment.split())
