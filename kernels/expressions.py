"""Numbers written as text, such as "-sqrt(3)" or "1/3", which lose nothing at any precision."""

import ast
import operator
from collections.abc import Callable
from typing import Any

from .arithmetic import Number, sqrt

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


def value_of(text: str, number: Callable[[str], Number]) -> Number:
    """Work out `text`, with `number` to read each decimal in it. Nothing in it is run as code."""
    source = text.strip()

    def value(node: ast.expr) -> Number:
        match node:
            case ast.Constant(int() | float()):
                return number(ast.get_source_segment(source, node) or "")
            case ast.UnaryOp(sign, operand):
                return _OPERATORS[type(sign)](value(operand))
            case ast.BinOp(left, operation, right):
                return _OPERATORS[type(operation)](value(left), value(right))
            case ast.Call(ast.Name("sqrt"), [argument], []) if (square := value(argument)) >= 0:
                return sqrt(square)
        raise ValueError

    try:
        return value(ast.parse(source, mode="eval").body)
    except (ArithmeticError, KeyError, MemoryError, RecursionError, SyntaxError, ValueError):
        raise ValueError(
            f'{text!r:.40} should be a number made of decimals, + - * / and sqrt, like "sqrt(3)/2"'
        ) from None
