"""What a study's sweep needs from outside the package: public files, and gmpy2."""

import json
import re
import tomllib
from importlib.util import find_spec
from pathlib import Path

_GSET = "https://web.stanford.edu/~yyye/yyye/Gset"
_ENTROPY = (
    "https://github.com/marciafampa/"
    "On-computing-with-some-convex-relaxations-for-the-maximum-entropy-sampling-problem"
)
ORIGINS = {
    "G1.txt": f"Download {_GSET}/G1",
    "G55.txt": f"Download {_GSET}/G55",
    "covariance63.txt": f"Take the matrix in data63.mat from {_ENTROPY} as rows of text,",
}


def public_files(text: str) -> list[str]:
    return [name for name in ORIGINS if f'"{name}"' in text]


def find(name: str, data: Path | None) -> Path | None:
    """The file in the folder `data`, with its extension or, as Gset publishes it, without."""
    places = [data / name, data / Path(name).stem] if data else []
    return next((place.absolute() for place in places if place.is_file()), None)


def missing_files(text: str, data: Path | None) -> list[str]:
    """Advice on each file that the sweep needs and `data` lacks."""
    where = f"in {data}" if data else "in a folder that you name with --data"
    return [
        f"It needs {name}. {ORIGINS[name]} and save it {where}."
        for name in public_files(text)
        if not find(name, data)
    ]


def with_paths(text: str, data: Path | None) -> str:
    for name in public_files(text):
        # JSON's escapes are TOML's too.
        text = text.replace(f'"{name}"', json.dumps(str(find(name, data)), ensure_ascii=False))
    return text


def python_files(text: str) -> list[str]:
    return re.findall(r'^name = "(\w+\.py):', text, re.MULTILINE)


def lacks_gmpy2(text: str) -> bool:
    solvers = tomllib.loads(text)["solver"]
    extended = any("precision" in s for s in (solvers if isinstance(solvers, list) else [solvers]))
    return extended and find_spec("gmpy2") is None
