import pytest

from wolfepack import InputError
from wolfepack.sweeps.spec.expression import Expression

VALUES = {"n": 100, "p": 1.5, "rule": "weak", "scaling": False, "lambda": 2, "limit": None}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 < p < 2 and n <= 1e2", True),
        ("1 < n < 50 or scaling", False),
        ("not scaling\n and rule in ['weak', 'class']", True),
        ("scaling == false and rule != 'lambda'", True),
        ("8 * n**2 // 3 % 7 - -lambda", 8 * 100**2 // 3 % 7 + 2),
        ("max(ceil(log10(n + 1)), 2) / 4", 0.75),
        ("'big' if n > 50 else 'small'", "big"),
        ("scaling and limit > 3", False),
    ],
)
def test_an_expression_means_what_it_does_in_python(text, value):
    assert Expression(text)(VALUES) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "is not allowed"),
        ("open('file')", 'unknown function "open"'),
        ("rule.upper", "is not allowed"),
        ("rule[0]", "is not allowed"),
        ("[n for n in rule]", "not an expression"),
        ("(n := 3)", "is not allowed"),
        ("n > 3 & p < 2", "Write and, or, not"),
        ("n = 3", "Compare with =="),
        ("n ^ 2 > 3", r"Write a power with \*\*"),
        ("-" * 5000 + "n", "not an expression"),
        ("9 ** 9 ** 9", "range error"),
        ("rule * 10**9", 'rule = "weak": the values are of the wrong kind'),
        ("limit > 3", "limit = unset"),
        ("n / (p - 1.5)", "n = 100, p = 1.5: .*division by zero"),
    ],
)
def test_anything_else_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text)(VALUES)
