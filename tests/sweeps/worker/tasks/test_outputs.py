"""What goes into a program, and what is made of what a task gives."""

import re
from math import inf, nan

import numpy as np
import pytest

from wolfepack import InputError
from wolfepack.sweeps.worker.tasks import printed, templates
from wolfepack.sweeps.worker.tasks.outputs import as_records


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
    ],
)
def test_outputs_are_found_among_other_text(text, outputs):
    assert repr(printed.by_convention(printed.tidy(text.encode()))) == repr(outputs)


def test_a_pattern_takes_its_last_match_and_must_have_one():
    patterns = {"f": re.compile(r"f\s*=\s*(\S+)"), "n": re.compile(r"(\d+) steps")}
    assert printed.by_patterns(patterns, "f = 2\nf=1.5D-03", "7 steps f=9") == {"f": 0.0015, "n": 7}
    with pytest.raises(InputError, match="The output n is missing"):
        printed.by_patterns(patterns, "f = 2", "")


@pytest.mark.parametrize(
    ("template", "filled"),
    [
        ("{n} {p} {on} {p:.2e} {v}", "10000 1.5 true 1.50e+00 1 2"),
        ("{text} {{n}}", "{n}; $(ls) {n}"),
        ('{"a": {"n": {n}}}', '{"a": {"n": 10000}}'),
        ('{{"n": {n}}}', '{"n": 10000}'),
    ],
)
def test_values_are_put_in_as_they_are(template, filled):
    values = {"n": 1e4, "p": 1.5, "on": True, "v": [1, 2], "text": "{n}; $(ls)"}
    assert templates.fill(template, values) == filled


def test_each_output_gets_its_form():
    given = {
        "a": True,
        "b": {"c": np.eye(2)},
        "d": None,
        "e": ["x"],
        "g": 2**60 + 1,
        "h": [1, None],
    }
    found = {key: value.tolist() for key, value in as_records(given).items()}
    assert repr(found) == repr(
        {
            "number:a": 1.0,
            "matrix:b_c": [[1.0, 0.0], [0.0, 1.0]],
            "text:e": '["x"]',
            "text:g": "1152921504606846977",
            "vector:h": [1.0, nan],
        }
    )
    assert as_records(np.float32(2)) == {"number:f": 2}


@pytest.mark.parametrize("given", [None, (1, 2), 1j, {"f": "****"}, {"a": object()}, {"a": [1j]}])
def test_what_cannot_be_stored_is_an_error(given):
    with pytest.raises(InputError, match="should"):
        as_records(given)
