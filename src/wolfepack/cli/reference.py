"""Problems and solvers described from their declarations, for `wolfepack list` and the docs."""

import inspect
import sys
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from ..base.options import Options, spell
from ..problems.interface.catalogue import Catalogue
from ..solvers.loop.solver import Stop
from ..solvers.starts import Starts
from ..sweeps import CATALOGUES

SECTIONS: dict[str, type[Options]] = {"start": Starts, "stop": Stop}

_INTRODUCTION = """\
You can {use}, or name it in a [sweep](sweeps.md).

```python
import wolfepack as wp

result = wp.minimize(wp.problem("max_affine", n=10), method="lbfgs", options={{"memory": 20}})
```

In a sweep file, its name and options go in a `[[{kind}]]` table. An option that is given a list is
an *axis*: each value is tried. A *kink* is a place where the gradient jumps. {more}
[The README](../README.md#sources) lists the sources."""
_USES = {"problem": "minimise any of these problems", "solver": "give `minimize` any of these"}
_MORE = {
    "problem": "[Data files](files.md) has the file formats.",
    "solver": "[Choosing a solver](choosing.md) compares the solvers.",
}


def _fields(declaration: type[Options], with_stop: bool) -> dict[str, FieldInfo]:
    """Return a class's options, its own before those it inherits.

    The stopping options, which every solver has, are left out unless `with_stop` is true.
    """
    fields = declaration.model_fields
    names = (name for base in declaration.__mro__ for name in inspect.get_annotations(base))
    hidden = () if with_stop else [k for k in Stop.model_fields if k in fields]
    return {name: fields[name] for name in names if name in fields and name not in hidden}


def _default(field: FieldInfo) -> str:
    return "required" if field.is_required() else spell(field.default)


def _choices(annotation: Any) -> list[str]:
    """List the literal values that a type annotation allows, as a sweep file spells them."""
    if get_origin(annotation) is Literal:
        return [spell(choice) for choice in get_args(annotation)]
    return [choice for member in get_args(annotation) for choice in _choices(member)]


def signature(declaration: type[Options], with_stop: bool = False) -> str:
    """List the options and their defaults on one line."""
    fields = _fields(declaration, with_stop).items()
    return ", ".join(k if f.default is None else f"{k}={_default(f)}" for k, f in fields)


def description(declaration: type[Options]) -> str:
    return inspect.getdoc(declaration) or ""


def options(declaration: type[Options], with_stop: bool = False) -> list[list[str]]:
    """Return a row for each option, with its name, its default and its meaning."""
    rows = []
    for name, field in _fields(declaration, with_stop).items():
        choices = _choices(field.annotation)
        among = f" One of {', '.join(choices)}." if len(choices) > 1 else ""
        rows.append([name, _default(field), f"{field.description}{among}"])
    return rows


def _escaped(text: str) -> str:
    return text.replace("|", "\\|").replace("*", "\\*")


def _section(title: str, declaration: type[Options], with_stop: bool = False) -> list[str]:
    lines = [f"## {title}", "", description(declaration).replace("*", "\\*"), ""]
    if rows := options(declaration, with_stop):
        lines += ["| Option | Default | Meaning |", "|---|---|---|"]
        lines += [f"| `{name}` | {default} | {_escaped(text)} |" for name, default, text in rows]
        lines.append("")
    for name, text in getattr(declaration, "records", {}).items():
        lines += [f"Can record `{name}`: {text}", ""]
    return lines


def page(catalogue: Catalogue[Any]) -> str:
    """Write the reference page of a catalogue, in Markdown."""
    kind = catalogue.kind
    lines = [
        "<!-- Written by `make docs` from the declarations in the source. -->",
        f"# {kind.title()}s",
        "",
        _INTRODUCTION.format(kind=kind, use=_USES[kind], more=_MORE[kind]),
        "",
        " · ".join(f"[{name}](#{name})" for name in catalogue),
        "",
    ]
    if kind == "solver":
        lines += _section("Options of every solver", Stop, with_stop=True)
    for name in catalogue:
        lines += _section(name, catalogue[name])
    return "\n".join(lines).rstrip()


if __name__ == "__main__":
    for side, catalogue in CATALOGUES.items():
        Path(sys.argv[1], f"{side}s.md").write_text(page(catalogue) + "\n", encoding="utf-8")
