"""The attributes of a store's root group, which repeat for users what they need of the manifest."""

import json
import platform
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from ...base import uncached
from .entry import Entry
from .grid import Grid
from .manifest import FORMAT_VERSION, Manifest

_PACKAGES = ("wolfepack", "numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")


def attributes(manifest: Manifest) -> dict[str, Any]:
    """Return all the attributes. Nested ones are JSON text, which NetCDF can hold too."""
    grid, entries = Grid(manifest), manifest.entries()
    options = _by_label(manifest, lambda e: {"name": e.definition.name, **e.definition.options})
    options["start"] = {e.label: e.definition.start for e in manifest.sides[manifest.first_side]}
    files = {key: digest for e in entries for key, digest in e.provenance.files.items() if digest}
    hashes = {key: manifest.byte_hashes.get(digest, digest) for key, digest in files.items()}
    hashes |= {entry.label: entry.definition.code for entry in entries if entry.definition.code}
    found = {
        "format_version": FORMAT_VERSION,
        "name": manifest.name,
        "sweep": manifest.sweep,
        "options": _text(options),
        "hashes": _text(hashes),
        "kept": _text(manifest.kept),
        **revision_attributes(manifest),
        "versions": _text(_versions()),
        "all_versions": _text(manifest.versions),
        "depends_on": _text(grid.dependencies()),
    }
    if refinement := manifest.refinement:
        found["answers"] = _text({k: refinement[k] for k in ("subject", "answers", "is_over")})
    if grid.own_cases:
        found["own_cases"] = grid.own_cases
    if grid.columns:  # By this attribute xarray tells the options of cases from results.
        found["coordinates"] = " ".join(grid.columns.values())
    return found


def revision_attributes(manifest: Manifest) -> dict[str, Any]:
    """A store is mixed if any run, under any label, was made after another had become outdated."""
    records = [entry.provenance for entry in manifest.entries()]
    held = {generation for record in records for generation in record.generations}
    mixed = any(
        record.revision_in(made) != record.revision_in(later)
        for record in records
        for made in record.generations
        for later in held
        if later > made
    )
    revisions = _by_label(manifest, lambda entry: entry.provenance.revisions_held())
    return {"revisions": _text(revisions), "mixed": int(mixed)}


def _by_label(manifest: Manifest, value: Callable[[Entry], Any]) -> dict[str, dict[str, Any]]:
    return {side: {e.label: value(e) for e in entries} for side, entries in manifest.sides.items()}


def _text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def all_versions(manifest: Manifest, store: Path) -> list[dict[str, str]]:
    """Return the versions that have written to `store`, once this process has too."""
    earlier = manifest.versions
    if not earlier:  # Formats 1 and 2 kept only the last, as an attribute.
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(uncached.read(store / "zarr.json"))["attributes"]
            earlier = [json.loads(stored["versions"])]
    return earlier if _versions() in earlier else [*earlier, _versions()]


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions
