import gzip

import pytest

from wolfepack.base.errors import InputError
from wolfepack.base.text import read_text

TEXT = "name = 'größe ≤ 𝛍'\n\nn = 3\n"


def test_every_encoding_and_line_ending_gives_the_same_text(encode, write):
    assert read_text(write(encode(TEXT)), 1000) == TEXT


def test_marks_inside_joined_files_are_dropped(write):
    assert read_text(write(2 * TEXT.encode("utf-8-sig")), 1000) == 2 * TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\nb\ngröße".encode("cp1252"), "line 3: byte 0xf6 is not UTF-8.*Save it as UTF-8"),
        ("a\r\nb\r\ngröße".encode("cp1252"), "line 3: byte 0xf6"),
        ("a\rb\rgröße".encode("mac-roman"), "line 3: byte 0x9a"),
        (b"\xef\xbb\xbfa\nb\n\xf6", "line 3: byte 0xf6"),
        ("a\nb".encode("utf-16")[:-1], "line 2: .* is not UTF-16"),
        (gzip.compress(TEXT.encode())[:-9], "damaged or cut short"),
        (b"\x1f\x8bnonsense", "damaged or cut short"),
        (b"0" * 1001, "larger than the limit"),
        (gzip.compress(b"0" * 10**6), "larger than the limit"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_cannot_be_decoded_is_refused_with_the_reason(content, message, write):
    with pytest.raises(InputError, match=message):
        read_text(write(content), 1000)


@pytest.mark.parametrize("name", ["absent", ".", "a\0b"])
def test_what_is_not_a_file_is_an_input_error(name, tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path / name, 1000)
