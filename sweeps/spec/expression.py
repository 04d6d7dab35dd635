"""Expressions of options, such as ``c1 < c2 and n <= 5000``.

The syntax is Python's, but nothing is given to `eval`: each type of node that is allowed becomes a
small function here, and any other is refused.
"""

import ast
import keyword
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from ...base.errors import InputError, unknown
from ...base.options import spell

_Values = Mapping[str, Any]
_Evaluator = Callable[[_Values], Any]
_LONGEST = 10_000
_CONSTANTS = {"true": True, "false": False, "inf": math.inf}
_WORDS = {"and", "or", "not", "in", "if", "else", "True", "False"}
_SUFFIX = "__option"  # It is added to an option whose name Python reserves, such as lambda.


def _power(base: float, exponent: float) -> float:
    result = math.pow(base, exponent)  # This overflows where integers would fill the memory.
    return base**exponent if type(base) is type(exponent) is int and exponent >= 0 else result


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "round": lambda number: round(number),
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log2", "log10")},
    "floor": math.floor,
    "ceil": math.ceil,
}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda a, b: a in b,
    ast.NotIn: lambda a, b: a not in b,
}
_HINTS = (
    (r"[&|]|!(?!=)", "Write and, or, not."),
    (r"\^", "Write a power with **."),
    (r"(?<![<>=!])=(?!=)|[≤≥≠]", "Compare with ==, !=, <= or >=."),
)


class Expression:
    """A parsed expression. Call it with the value of each of its `names`, or None for unset."""

    def __init__(self, text: str) -> None:
        self.text, self.names = text, set[str]()
        if len(text) > _LONGEST:
            raise InputError(f"an expression can have at most {_LONGEST:,} characters.")
        source = re.sub(r"""("[^"]*"|'[^']*')|\w+|\s""", _prepared, text).strip()
        try:
            self._evaluate = self._compile(ast.parse(source, mode="eval").body)
        except InputError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal("it is not an expression.") from None

    def __call__(self, values: _Values) -> Any:
        try:
            return self._evaluate(values)
        except KeyError as error:
            cause = f"there is no option {error.args[0]}"
        except (ArithmeticError, ValueError, RecursionError) as error:
            cause = str(error)
        except TypeError:
            cause = "the values are of the wrong kind"
        at = ", ".join(f"{n} = {spell(values[n])}" for n in sorted(self.names) if n in values)
        place = f" for {at}" if at else ""
        raise InputError(f"it cannot be worked out{place}: {cause}.")

    def _refusal(self, cause: str) -> InputError:
        hint = next((f" {hint}" for pattern, hint in _HINTS if re.search(pattern, self.text)), "")
        return InputError(cause + hint)

    def _compile(self, node: ast.expr) -> _Evaluator:
        """Return a function that computes `node` from the values of the options."""
        match node:
            case ast.Constant(int() | float() | str() as value):
                return lambda _: value
            case ast.Name(name) if name in _CONSTANTS:
                return lambda _: _CONSTANTS[name]
            case ast.Name(name):
                self.names.add(name := name.removesuffix(_SUFFIX))
                return operator.itemgetter(name)
            case ast.List(members) | ast.Tuple(members):
                evaluators = list(map(self._compile, members))
                return lambda values: [evaluate(values) for evaluate in evaluators]
            case ast.BoolOp(word, operands):
                evaluators = list(map(self._compile, operands))
                combine = all if isinstance(word, ast.And) else any
                return lambda values: combine(evaluate(values) for evaluate in evaluators)
            case ast.UnaryOp(ast.Not(), operand):
                evaluate = self._compile(operand)
                return lambda values: not evaluate(values)
            case ast.IfExp():
                test, yes, no = map(self._compile, (node.test, node.body, node.orelse))
                return lambda values: yes(values) if test(values) else no(values)
            case ast.Compare(left, signs, others) if all(type(s) in _COMPARISONS for s in signs):
                tests = [_COMPARISONS[type(sign)] for sign in signs]
                return _chain(tests, *map(self._compile, (left, *others)))
            case ast.UnaryOp(sign, operand) if type(sign) in _ARITHMETIC:
                return _of_numbers(_ARITHMETIC[type(sign)], self._compile(operand))
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                return _of_numbers(_ARITHMETIC[type(sign)], *map(self._compile, (left, right)))
            case ast.Call(ast.Name(name), arguments, []):
                if name not in _FUNCTIONS:
                    raise InputError(unknown("function", name, _FUNCTIONS))
                return _of_numbers(_FUNCTIONS[name], *map(self._compile, arguments))
        raise self._refusal(
            f"{spell(ast.unparse(node).replace(_SUFFIX, ''))} is not allowed. An expression has "
            "options, numbers, quoted text, arithmetic and comparisons."
        )


def _prepared(token: re.Match[str]) -> str:
    """Adapt one token for Python's parser.

    A line end becomes a space, and a reserved word becomes a name. Quoted text stays as it is.
    """
    word = token[0]
    if word.isspace():
        return " "
    return word + _SUFFIX if keyword.iskeyword(word) and word not in _WORDS else word


def _chain(tests: list[Callable[..., Any]], first: _Evaluator, *others: _Evaluator) -> _Evaluator:
    """Return the evaluator of a chain of comparisons, such as ``1 < n <= 5``."""
    links = list(zip(tests, others, strict=True))

    def compare(values: _Values) -> bool:
        left = first(values)
        return all(test(left, left := evaluate(values)) for test, evaluate in links)

    return compare


def _of_numbers(function: Callable[..., Any], *evaluators: _Evaluator) -> _Evaluator:
    """Return an evaluator that applies `function` to its operands, which must be numbers."""

    def apply(values: _Values) -> Any:
        numbers = [evaluate(values) for evaluate in evaluators]
        if not all(isinstance(number, int | float) for number in numbers):
            raise TypeError  # Otherwise text could be repeated to any length.
        return function(*numbers)

    return apply
