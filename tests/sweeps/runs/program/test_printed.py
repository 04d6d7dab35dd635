"""Reading outputs from what a program printed.

The Fortran texts are as gfortran 12 prints them, and the Octave texts as Octave 7 does.
"""

import re
from math import inf, nan

import numpy as np
import pytest

from wolfepack import InputError
from wolfepack.sweeps.runs.program import printed

EIGHTHS = [i / 8 for i in range(1, 15)]

# The format is ("x =",5F8.3/(3X,5F8.3)).
LINED_UP = """\
x =   0.125   0.250   0.375   0.500   0.625
      0.750   0.875   1.000   1.125   1.250
      1.375   1.500   1.625   1.750
"""
# The format is ("x =",(5F8.3)).
FLUSH_LEFT = """\
x =   0.125   0.250   0.375   0.500   0.625
   0.750   0.875   1.000   1.125   1.250
   1.375   1.500   1.625   1.750
"""
# The format is ("x =",5F8.3).
NAME_ON_EVERY_LINE = """\
x =   0.125   0.250   0.375   0.500   0.625
x =   0.750   0.875   1.000   1.125   1.250
x =   1.375   1.500   1.625   1.750
"""
# The format is ("x =",/(5ES12.4)).
BELOW_ITS_NAME = """\
x =
  1.2500E-01  2.5000E-01  3.7500E-01  5.0000E-01  6.2500E-01
  7.5000E-01  8.7500E-01  1.0000E+00  1.1250E+00  1.2500E+00
  1.3750E+00  1.5000E+00  1.6250E+00  1.7500E+00
"""
NAMELIST = """\
&RES
 F= 0.50000000000000000     ,
 Y= 3*1.0000000000000000       ,  2.0000000000000000     , 2*0.0000000000000000       ,
 OK=T,
 WHY="small step          ",
 FL= 3*T,
 K=1          ,2          ,3          ,4          ,5          ,
 6          ,7          ,8          ,9          ,10         ,11         ,
 12         ,
 /
"""
OCTAVE = """\
f = 0.5000
c =

   0.5000
   1.0000

B =

 Columns 1 through 8:

   0.1250   0.2500   0.3750   0.5000   0.6250   0.7500   0.8750   1.0000
   1.8750   2.0000   2.1250   2.2500   2.3750   2.5000   2.6250   2.7500

 Columns 9 through 14:

   1.1250   1.2500   1.3750   1.5000   1.6250   1.7500
   2.8750   3.0000   3.1250   3.2500   3.3750   3.5000

I =

Diagonal Matrix

   1   0
   0   1

y =

  1.0e+03 *

   1.0005   2.0002   0.0030

x =
 Columns 1 through 8:
   0.1250   0.2500   0.3750   0.5000   0.6250   0.7500   0.8750   1.0000
 Columns 9 through 14:
   1.1250   1.2500   1.3750   1.5000   1.6250   1.7500
"""


def read(text):
    return printed.by_convention(printed.tidy(text.encode()))


def caught(pattern, text):
    return printed.by_patterns({"x": re.compile(pattern, re.MULTILINE)}, text)["x"]


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        ("Starting\n f = 9\nAt iterate 5 f= 3\n  f =  1.5D-03\r\n", {"f": 0.0015}),
        (
            "a=0.1234-105\nb = -nan\nc = +Infinity\nd = 2024-100",
            {"a": 1.234e-106, "b": nan, "c": inf, "d": "2024-100"},
        ),
        (
            "ok = T\nbad = .false.\nwhy = 'no step'\nrule = a = b c",
            {"ok": True, "bad": False, "why": "no step", "rule": "a = b c"},
        ),
        ("x = 1 2.5 -3d0\ny = [1, 2]\nz = 1,5", {"x": [1, 2.5, -3.0], "y": [1, 2], "z": "1,5"}),
        ("n = 10, f = 2\nf == 3\n\x1b[1mg = 4\x1b[0m", {"n": 10, "f": 2, "g": 4}),
        (
            '{"f": 5}\nlog {a}\nresult: {\n "f": 1.0D-1,\n "s": "}1", "g": nan\n} bye',
            {"f": 0.1, "s": "}1", "g": nan},
        ),
        ('{"cut": 1,\nf = 2\n{"g": {"h": true}}', {"f": 2, "g": {"h": True}}),
        ("x = 100,200,300\ny = 10,20,30", {"x": [100, 200, 300], "y": [10, 20, 30]}),
        ("f = np.float64(0.5)\nx = [np.float64(1.0)]", {"f": 0.5, "x": [1.0]}),
        ("x = [1 ... 9]\nx = [1 2]", {"x": [1, 2]}),
    ],
)
def test_outputs_are_found_among_other_text(text, outputs):
    assert repr(read(text)) == repr(outputs)


@pytest.mark.parametrize(
    ("line", "others"),
    [
        ("t = 0.3 s, f = 0.5", {"t": "0.3 s"}),
        ("it = 2, f = 0.5, why = small step", {"it": 2, "why": "small step"}),
        ("why = can't go on; f = 0.5; method = bfgs;", {"why": "can't go on", "method": "bfgs"}),
        ("it = 2 | f = 0.5", {"it": 2}),
        ("note=, f=0.5", {}),
        ("it\xa0=\xa02,\xa0f\xa0=\xa00.5", {"it": 2}),
        ("x = 1 2 f = 0.5 why = small step", {"x": [1, 2], "why": "small step"}),
        ("x = [1 2\n 3], f = 0.5", {"x": [1, 2, 3]}),
        ("why = 'a, f = 3' f = 0.5", {"why": "a, f = 3"}),
        (
            " it =          12 f =  0.50000000000000000      ok = T why = small step          ",
            {"it": 12, "ok": True, "why": "small step"},
        ),
    ],
)
def test_every_pair_of_a_line_counts(line, others):
    assert read(f"f = 10.0\n{line}\n") == {"f": 0.5, **others}


@pytest.mark.parametrize(
    "text",
    [
        "stopped as f = 0.5",
        "done (it = 2, f = 3)",
        "a=1, b=2",
        "./solve --n=3 --f=2",
        "Namespace(a=1, b=(1, 2), f=3)",
        "3*4",
        "1,000,000",
        "1,234.5",
        "192.168.100.200",
        "1, 2, ..., 10",
        "[...]",
        "[warning",
        "0.25-0.75",
        "12.10.2024-13.10.2024",
    ],
)
def test_text_stays_text(text):
    assert read(f"f = 0.5\nnote = {text}\n") == {"f": 0.5, "note": text}


@pytest.mark.parametrize("show", [str, repr])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int16])
def test_numpy_arrays_are_read_whole_wherever_they_wrap(show, dtype):
    for shape in [*range(1, 40), (2, 30), (30, 1)]:
        x = (np.arange(np.prod(shape)).reshape(shape) * 1.125 - 3).astype(dtype)
        for gap in (" ", "\n"):
            assert read(f"x ={gap}{show(x)}\n1 2 3\nf = 1") == {"x": x.tolist(), "f": 1}


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        (LINED_UP, {"x": EIGHTHS}),
        (BELOW_ITS_NAME, {"x": EIGHTHS}),
        (
            NAMELIST,
            {
                "F": 0.5,
                "Y": [1, 1, 1, 2, 0, 0],
                "OK": True,
                "WHY": "small step          ",
                "FL": [True] * 3,
                "K": list(range(1, 13)),
            },
        ),
        (
            OCTAVE,
            {
                "f": 0.5,
                "c": [0.5, 1],
                "B": [EIGHTHS, [x + 1.75 for x in EIGHTHS]],
                "I": [[1, 0], [0, 1]],
                "y": [1000.5, 2000.2, 3],
                "x": EIGHTHS,
            },
        ),
        (OCTAVE[OCTAVE.index("x =") :].replace("=\n", "= "), {"x": EIGHTHS}),
        ("f = 10\nf =\n\n    0.5000\n\n    7\n", {"f": 0.5}),
        ("ok =\n\n  logical\n\n   1\n\nwhy =\n\n    'done'\n", {"ok": 1, "why": "done"}),
        ("x = [1] 1 2 3\n[4] 4\n[1] 9\ny =\n [1] 1 2\n [3] 3", {"x": [1, 2, 3, 4], "y": [1, 2, 3]}),
        ('x = [\n  1,\n  2\n]\ny = {\n  "a": 1\n}', {"x": [1, 2], "y": {"a": 1}}),
    ],
)
def test_a_value_of_several_lines_is_read_whole(text, outputs):
    assert read(text) == outputs


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("x = 0.5\n1 2 3\n4 5 6", 0.5),
        ("x = 3\n1\n2\n3", 3),
        ("x = 0.5,\n0.1\n0.2", 0.5),
        ("x = 1.0 2.0 3.0\n1 0.5 0.3\n2 0.4 0.2", [1, 2, 3]),
        ("x = 2 3\n0.1 0.2 0.3\n0.4 0.5 0.6", [2, 3]),
        ("x = 1 2 3\n\n4 5 6", [1, 2, 3]),
        ("x = 1 2 3\n*****\n", [1, 2, 3]),
        ("x = 1 2 3\n4 steps", [1, 2, 3]),
        ("x = [1 2 3]\n4 5 6", [1, 2, 3]),
        ("x = 1.0 2.0\nx = 3.0 4.0", [3, 4]),
        ("x = 1 2 3\nx = 1 2", [1, 2]),
    ],
)
def test_unrelated_numbers_are_not_part_of_a_value(text, x):
    assert read(text) == {"x": x}
    assert caught("x = (.*)", text) == x


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (FLUSH_LEFT, "Print it on one line"),
        ("x = 0.1 0.2 0.3 0.4 0.5\n0.6 0.7 0.8 0.9 1\n1.1", "Print it on one line"),
        ("A =    0.5000        0\n        0   0.5000", "Print it on one line"),
        ("x = 1, 2, 3,\n4, 5", "Print it on one line"),
        ("x =   0.125\n      0.250", "Print it on one line"),
        (NAME_ON_EVERY_LINE, "name on every line"),
        ("x =-0.125-0.250-0.375-0.500-0.625", "wider fields"),
        ("x =-1.2500E-01-2.5000E-01-3.7500E-01", "wider fields"),
        (LINED_UP.replace("   1.000", " *******"), "wider fields"),
        (f"x = {np.arange(2000.0)}", "tolist"),
        (f"x = {np.arange(2000.0)!r}", "tolist"),
        (f"x =\n{np.eye(50)}", "tolist"),
        ("x = [1. 2.\nf = 3", "not closed"),
        ("x =\n\n   1 + 2i   3 + 0i\n", "complex"),
        ("&A\n X= 999999999*0 ,\n /", "repeats"),
        ("f = 10\nwhy = small step f = 0.5", "line of its own"),
        ("evaluations = 1,234,567", "without commas"),
        ("f =\n\n", "missing"),
        ('{"f": null}', "missing"),
    ],
)
def test_doubt_is_an_error_that_says_what_to_print(text, advice):
    with pytest.raises(InputError, match=advice):
        read(text)


def test_a_pattern_takes_its_last_match_and_must_have_one():
    patterns = {"f": re.compile(r"f\s*=\s*(\S+)"), "n": re.compile(r"(\d+) steps")}
    assert printed.by_patterns(patterns, "f = 2\nf=1.5D-03", "7 steps f=9") == {"f": 0.0015, "n": 7}
    with pytest.raises(InputError, match="The output n is missing"):
        printed.by_patterns(patterns, "f = 2", "")


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        ("x =(.*)", LINED_UP),
        (r"x =([ \d.]+)", FLUSH_LEFT),
        ("x =(.*)", NAME_ON_EVERY_LINE),
        (r"x =\s*(.*)", BELOW_ITS_NAME),
        ("x =(.*)", f"x = {np.array(EIGHTHS)}"),
        (r"x = \[(.*)", f"x = {np.array(EIGHTHS)}"),
        ("x =(.*)", f"x = {np.array(EIGHTHS)!r}"),
        ("x =(.*)", f"x = {np.eye(2)}"),
        (r"x = \[(.*)\]", f"x = {np.arange(2000.0)}"),
        ("K=(.*)", NAMELIST),
        (r"B =\s*(.*)", OCTAVE),
        (r"y =\s*(\S+)", OCTAVE),
        (r"\[1\] (.*)", "[1] 1 2\n[3] 3"),
    ],
)
def test_a_pattern_that_catches_part_of_an_array_is_an_error(pattern, text):
    with pytest.raises(InputError, match=r"may go on|in place of some|on every line"):
        caught(pattern, text)


def test_the_patterns_that_the_error_advises_read_the_whole_array():
    with pytest.raises(InputError) as error:
        caught("x =(.*)", FLUSH_LEFT)
    for_brackets, for_rows = re.findall("'(x =.*?)'", str(error.value))
    assert caught(for_brackets, f"x = {np.array(EIGHTHS)}\nf = 1") == EIGHTHS
    assert caught(for_rows, FLUSH_LEFT + "f = 1") == EIGHTHS
    assert caught(for_rows.replace("x =", "K="), NAMELIST) == list(range(1, 13))
    assert caught(r"x = +(\S+) +(\S+)", FLUSH_LEFT) == EIGHTHS[:2]
    assert caught(" Y=(.*)", NAMELIST) == [1, 1, 1, 2, 0, 0]
