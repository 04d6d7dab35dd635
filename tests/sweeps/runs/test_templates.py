"""Putting the values of options into a program's arguments and input."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wolfepack import InputError
from wolfepack.sweeps.runs import templates

VALUES = {"n": 1e4, "p": 1.5, "on": True, "v": [1, 2], "text": "{n}; $(ls)", "opt_lr": 0.25}


@pytest.mark.parametrize(
    ("template", "filled"),
    [
        ("{n} {p} {on} {p:.2e} {v}", "10000 1.5 true 1.50e+00 1 2"),
        ("{text} {{n}}", "{n}; $(ls) {n}"),
        ("${{HOME}} {{{p}}}", "${HOME} {1.5}"),
        ('{"a": {"n": {n}}}', '{"a": {"n": 10000}}'),
        ('{"a": {"b": {"c": 1}}}', '{"a": {"b": {"c": 1}}}'),
        ('{{"n": {n}}}', '{"n": 10000}'),
        ("{{1, 2}, {3, {p}}}", "{{1, 2}, {3, 1.5}}"),
        ("{{p},{n}}", "{1.5,10000}"),
        ("{ n } {n++} {opt.other}", "{ n } {n++} {opt.other}"),
    ],
)
@pytest.mark.parametrize("beside", ["", ' {"k": 1}', " }", " {"])
def test_a_template_gives_the_same_beside_single_braces(template, filled, beside):
    assert templates.fill(template + beside, VALUES) == filled + beside
    assert not list(templates.mistakes_in(template + beside, VALUES))


@given(st.lists(st.sampled_from(["{{", "}}", "{p}", "{p:.2f}", "p", " "])).map("".join))
def test_a_template_that_python_can_format_gives_what_python_gives(template):
    assert templates.fill(template, VALUES) == template.format(p=1.5)


@pytest.mark.parametrize(
    ("template", "field"),
    [
        ("f() { echo ${HOME}; }", "{HOME}"),
        ("${HOME:-/tmp}", "{HOME:-/tmp}"),
        ('{"a": {b: 1}}', "{b: 1}"),
        ("{{x}, 1}", "{x}"),
        ("{opt.lr}", "{opt.lr}"),
    ],
)
def test_the_advice_on_braces_works(template, field):
    (message,) = templates.mistakes_in(template, VALUES)
    mended = template.replace(field, re.search(r"For the braces, write (.*)\.$", message)[1])
    assert not list(templates.mistakes_in(mended, VALUES))
    assert templates.fill(mended, VALUES) == template


@pytest.mark.parametrize("heading", ["opt.lr", "opt-lr", "Opt LR", "opt (lr)"])
def test_a_heading_is_refused_with_the_name_of_its_option(heading):
    (message,) = templates.mistakes_in(f"--rate={{{heading}:.2f}}", VALUES)
    assert "For the value, write {opt_lr:.2f}." in message


@pytest.mark.parametrize("form", ["9999999999d", ".999999999f", "0>99999", "9" * 5000])
def test_a_huge_width_or_precision_is_refused(form):
    with pytest.raises(InputError, match="at most 10000"):
        templates.fill(f"{{n:{form}}}", VALUES)
