import codecs
import gzip
import random
from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"

SAVED_AS = {
    "plain": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "gzip": lambda text: gzip.compress(text.encode("utf-8-sig")),
    "ctrl-z": lambda text: text.encode() + b"\x1a",
}
TYPED_AS = {
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "padded": lambda text: text.replace(" ", "   ").replace("\n", " \n  ").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "comments": lambda text: ("# größe 3\n" + text.replace("\n", "\n% 1 2 3\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "typeset minus": lambda text: text.replace("-", "−").encode(),
}


@pytest.fixture
def data():
    """The path of one of the public data files."""

    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is public data that is not shipped; put it in {DATA}")
        return DATA / name

    return find


@pytest.fixture
def write(tmp_path):
    """Save text or bytes in a file with no extension, and return its path."""

    def save(content):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(params=list(SAVED_AS))
def encode(request):
    return SAVED_AS[request.param]


@pytest.fixture(params=list(SAVED_AS | TYPED_AS))
def as_people_save(request, write):
    return lambda text: write((SAVED_AS | TYPED_AS)[request.param](text))


@pytest.fixture
def damaged():
    """Seeded copies of some bytes, each cut short or with a few bytes changed."""

    def copies(content, count=200):
        draw = random.Random(0)
        junk = [b"", b" ", b"\n", b"-", b"0", b"9" * 30, b"e999", b",", b";", b'"', b"\0", b"\xff"]
        for _ in range(count):
            at = draw.randrange(len(content))
            rest = content[at + draw.randrange(3) :] if draw.random() < 0.8 else b""
            yield content[:at] + draw.choice(junk) + rest

    return copies
