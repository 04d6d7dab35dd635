"""Filling in an HTML template, with all text escaped."""

from typing import Any

import jinja2

from ...sweeps.wording import printable


def render(template: str, contents: dict[str, Any]) -> bytes:
    """`template` is a path within the analysis package."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("wolfepack", "analysis"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(contents).encode()
