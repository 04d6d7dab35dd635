"""What a study's sweep needs from outside the package: public files, and gmpy2."""

import hashlib
import re
import tomllib
from importlib.util import find_spec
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
    return [name for name in PUBLIC_FILES if f'"{name}"' in text]


def find(name: str, *folders: Path | None) -> Path | None:
    """The first such file, with its extension or, as Gset publishes it, without."""
    places = (folder / form for folder in folders if folder for form in (name, Path(name).stem))
    return next((place for place in places if place.is_file()), None)


def advice(name: str, data: Path | None) -> str:
    where = f"in {data}" if data else "in a folder that you name with --data"
    return f"{PUBLIC_FILES[name].origin} and save it {where}."


def checksum(path: Path, is_graph: bool) -> str:
    """Of the numbers to four decimals, which is all they have, however the file lays them out."""
    if is_graph:
        edges = read_graph(path)
        numbers = np.concatenate([edges.shape, edges.rows, edges.columns, edges.values])
    else:
        matrix = read_matrix(path)
        numbers = np.append(matrix.shape, matrix)
    whole = np.rint(numbers.clip(-1e14, 1e14) * 1e4).astype("<i8")
    return hashlib.sha256(whole.tobytes()).hexdigest()[:16]


def verify(name: str, path: Path) -> None:
    """With any other data, a verdict would say nothing of the paper."""
    try:
        if checksum(path, PUBLIC_FILES[name].is_graph) != PUBLIC_FILES[name].checksum:
            raise InputError(f"{path}: holds other numbers than the published {name}.")
    except InputError as error:
        raise InputError(f"{error} {advice(name, path.parent)}") from None


def python_files(text: str) -> list[str]:
    return re.findall(r'^name = "(\w+\.py):', text, re.MULTILINE)


def lacks_gmpy2(text: str) -> bool:
    solvers = tomllib.loads(text)["solver"]
    extended = any("precision" in s for s in (solvers if isinstance(solvers, list) else [solvers]))
    return extended and find_spec("gmpy2") is None
