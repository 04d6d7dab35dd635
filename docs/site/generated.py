"""A Sphinx extension that adds to the pages what only the site has.

That is the sidebar, the reference from the docstrings and from ``--help``, and the examples' files.
"""

import re
import shutil
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main
from sphinx.application import Sphinx
from typer.testing import CliRunner

import wolfepack
from wolfepack import cli

ROOT = Path(__file__).parents[2]
_LINK_TO_EXAMPLE = re.compile(r"\]\((?:\.\./)?examples/([\w-]+)/?\)")
_LISTED_SUFFIXES = {".c", ".f90", ".m", ".py", ".sh", ".toml"}


def _directive(name: str, argument: str, *lines: str) -> str:
    return "\n".join([f"````{{{name}}} {argument}", *lines, "````"])


def sidebar() -> Iterator[str]:
    """List the pages as the README's tables do, so that a page which they omit fails the build."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for caption, rows in re.findall(r"^\| (To .*?) \|.*\n((?:\|.*\n)+)", readme, re.MULTILINE):
        pages = dict.fromkeys(re.findall(r"\((docs/[\w-]+)\.md\)", rows))
        yield _directive("toctree", "", ":hidden:", f":caption: {caption}", *pages)
    yield _directive("toctree", "", ":hidden:", ":caption: To copy from", "docs/site/examples")


def python_reference() -> Iterator[str]:
    """Document every public name, and the class of the handle that `submit` returns."""
    for package in (wolfepack, wolfepack.analysis):
        yield f"## {package.__name__}"
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            if isinstance(thing, type):
                yield _directive("eval-rst", "", f".. autoclass:: {path}", "   :members:")
            elif callable(thing):
                yield _directive("eval-rst", "", f".. autofunction:: {path}")
    handle = typing.get_type_hints(wolfepack.attach)["return"]
    # Users never import the class, so neither its module nor its arguments are shown.
    lines = f".. currentmodule:: {handle.__module__}", f".. autoclass:: {handle.__name__}()"
    yield "## The handle of a sweep"
    yield _directive("eval-rst", "", *lines, "   :members:")


def command_reference(command: Any = None, *words: str) -> Iterator[str]:
    """Show the ``--help`` of the command that `words` name, and of each command below it."""
    command = command or typer.main.get_command(cli.app)
    shown = CliRunner().invoke(cli.app, [*words, "--help"], prog_name="wolfepack")
    yield " ".join(["## wolfepack", *words])
    yield _directive("code-block", "text", shown.output)
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from command_reference(subcommand, *words, word)


def examples() -> Iterator[str]:
    """Offer each file in a folder of examples/ for download, and show those that are code."""
    for folder in sorted(path for path in (ROOT / "examples").iterdir() if path.is_dir()):
        files = [file for file in sorted(folder.glob("[!.]*.*")) if file.is_file()]
        yield f"## {folder.name}"
        for file in files:
            path = f"/{file.relative_to(ROOT)}"
            yield f"{{download}}`{file.name} <{path}>`"
            if file.suffix in _LISTED_SUFFIXES:
                language = {".m": "octave"}.get(file.suffix, file.suffix[1:])
                yield _directive("literalinclude", path, f":language: {language}")


_ADDITIONS = {
    "README": sidebar,
    "docs/reference": python_reference,
    "docs/commands": command_reference,
    "docs/site/examples": examples,
}


def _extend_page(app: Sphinx, page: str, source: list[str]) -> None:
    # A site cannot show a folder, so a link to one leads to the list of its files.
    source[0] = _LINK_TO_EXAMPLE.sub(r"](/docs/site/examples.md#\1)", source[0])
    if page in _ADDITIONS:
        source[0] = "\n\n".join([source[0], *_ADDITIONS[page]()])


def _make_home_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _extend_page)
    app.connect("build-finished", _make_home_page)
