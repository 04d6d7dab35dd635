"""The public data files that some studies read: where to get them, and how to recognise them."""

import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ...problems.files.graphs import read_graph
from ...problems.files.matrices import read_matrix

_GSET = "https://web.stanford.edu/~yyye/yyye/Gset"
_ENTROPY = (
    "https://github.com/marciafampa/"
    "On-computing-with-some-convex-relaxations-for-the-maximum-entropy-sampling-problem"
)


class PublicFile(NamedTuple):
    origin: str
    is_graph: bool
    checksum: str


PUBLIC_FILES = {
    "G1.txt": PublicFile(f"Download {_GSET}/G1", True, "063c4de37896a8a2"),
    "G55.txt": PublicFile(f"Download {_GSET}/G55", True, "84fe47eea7954eae"),
    "covariance63.txt": PublicFile(
        f"Take the matrix in data63.mat from {_ENTROPY} as rows of text,", False, "88f46dd36eb7975d"
    ),
}


def public_files(text: str) -> list[str]:
    """Return the public files that the sweep `text` names."""
    return [name for name in PUBLIC_FILES if f'"{name}"' in text]


def find(name: str, *folders: Path | None) -> Path | None:
    """Return the first file of this name in `folders`. It may lack its extension, as Gset's do."""
    places = (folder / form for folder in folders if folder for form in (name, Path(name).stem))
    return next((place for place in places if place.is_file()), None)


def advice(name: str, data: Path | None) -> str:
    """Tell the user where to get a public file, and where to put it."""
    where = f"in {data}" if data else "in a folder that you name with --data"
    return f"{PUBLIC_FILES[name].origin} and save it {where}."


def checksum(path: Path, is_graph: bool) -> str:
    """Hash a file's numbers to four decimals, which is all they have, whatever its layout."""
    if is_graph:
        edges = read_graph(path)
        numbers = np.concatenate([edges.shape, edges.rows, edges.columns, edges.values])
    else:
        matrix = read_matrix(path)
        numbers = np.append(matrix.shape, matrix)
    whole = np.rint(numbers.clip(-1e14, 1e14) * 1e4).astype("<i8")
    return hashlib.sha256(whole.tobytes()).hexdigest()[:16]


def verify(name: str, path: Path) -> None:
    """Refuse a file with other numbers than the published ones, since it cannot test the paper."""
    try:
        if checksum(path, PUBLIC_FILES[name].is_graph) != PUBLIC_FILES[name].checksum:
            raise InputError(f"{path}: holds other numbers than the published {name}.")
    except InputError as error:
        raise InputError(f"{error} {advice(name, path.parent)}") from None
