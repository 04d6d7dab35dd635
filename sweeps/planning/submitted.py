"""A sweep as JSON, for a driver that starts later and elsewhere."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from ..spec.document import parse_toml
from ..spec.sweep import Sweep
from ..spec.table import pickle_for_workers
from ..user import pickles
from .reading import parse_sweep


def freeze(sweep: Sweep, content: Mapping[str, Any] | None) -> dict[str, str]:
    """Return `sweep` as JSON. If it was given as a dict, `content` is that dict."""
    frozen = {"name": sweep.name, "text": sweep.text, "origin": sweep.origin}
    if content is not None:
        frozen["pickle"] = base64.b64encode(pickle_for_workers(dict(content))).decode()
    return frozen


def thaw(frozen: Mapping[str, str], folder: Path) -> Sweep:
    text, origin = frozen["text"], frozen["origin"]
    if "pickle" not in frozen:
        content = parse_toml(text, origin)
    else:
        try:
            content = pickles.loads(base64.b64decode(frozen["pickle"]))
        except Exception as error:
            raise InputError(f"{origin}: the driver cannot load it: {error!r}.") from None
    return parse_sweep(content | {"name": frozen["name"]}, text, origin, folder)
