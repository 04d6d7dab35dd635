"""Declares options, for validation, `wolfepack list` and the reference pages all to read."""

import math
import os
from collections.abc import Mapping
from functools import cache
from numbers import Real as AnyReal
from typing import Annotated, Any, ClassVar, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, ValidationError
from pydantic.fields import FieldInfo

from .errors import InputError, unknown

Model = TypeVar("Model", bound=BaseModel)


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, AnyReal):
        raise ValueError("should be a number")
    if value != value:
        raise ValueError("should be a number, not NaN")
    try:
        return float(value)
    except OverflowError:
        raise ValueError("is too large") from None


def _finite(value: object) -> float:
    if math.isinf(number := _number(value)):
        raise ValueError("should be finite")
    return number


def _whole(value: Any) -> int:
    if not _finite(value).is_integer():
        raise ValueError("should be a whole number")
    if abs(value) >= 2**63:
        raise ValueError("is too large")
    return int(value)


def _flag(value: Any) -> object:
    return value.item() if getattr(value, "shape", None) == () else value


def _path(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


_IS_FILE = BeforeValidator(_path)

Whole = Annotated[int, BeforeValidator(_whole)]
"""An integer, which may be written ``1e4``."""
Real = Annotated[float, BeforeValidator(_finite)]
"""A finite number, which may be written ``5``."""
Extended = Annotated[float, BeforeValidator(_number)]
"""A number that may be infinite."""
Flag = Annotated[bool, Strict(), BeforeValidator(_flag)]
File = Annotated[str, _IS_FILE]
"""A path. A sweep takes it relative to the sweep file, and notices when the file changes."""


def option(default: Any, description: str, **limits: Any) -> Any:
    """Declare an option; `limits` are pydantic's ``ge``, ``gt``, ``le`` and ``lt``."""
    return Field(default, description=description, **limits)


class Options(BaseModel):
    """A set of typed, described options that cannot change."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    revision: ClassVar[int] = 1
    """A release that changes the results raises this number, so stores can tell them apart."""

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        return parse(cls, values)

    @classmethod
    def selected(cls, given: Mapping[str, Any]) -> dict[str, list[Any]] | None:
        """The axes to sweep in place of the `given` options, or None to use those as they are.

        A collection of problems overrides this, to turn a selection into the problems that match
        it.
        """
        return None

    @classmethod
    @cache
    def file_options(cls) -> tuple[str, ...]:
        """The names of the options whose values are paths of files."""
        return tuple(name for name, field in cls.model_fields.items() if _names_a_file(field))


def _names_a_file(field: FieldInfo) -> bool:
    members = (getattr(member, "__metadata__", ()) for member in get_args(field.annotation))
    return any(_IS_FILE in metadata for metadata in (field.metadata, *members))


def parse(model: type[Model], values: Mapping[str, Any], kind: str = "option") -> Model:
    """Validate `values`, raising one `InputError` with a message for each mistake."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        # A union reports one failure for each of its members; the first will do.
        first = {mistake["loc"][:1]: mistake for mistake in reversed(error.errors())}
        messages = [_explain(model, mistake, values, kind) for mistake in first.values()]
        raise InputError(*reversed(messages)) from None


def _explain(
    model: type[BaseModel], mistake: Mapping[str, Any], values: Mapping[str, Any], kind: str
) -> str:
    """Turn one of pydantic's errors into a sentence that names the option and its value."""
    cause = str(mistake["msg"]).removeprefix("Value error, ").removeprefix("Input ")
    cause = cause.rstrip(".") + ("" if cause.endswith("?") else ".")
    if not mistake["loc"]:
        return cause
    key = mistake["loc"][0]
    if mistake["type"] in ("extra_forbidden", "invalid_key"):
        return unknown(kind, key, model.model_fields)
    if mistake["type"] == "missing":
        return f'"{key}" is missing: {model.model_fields[key].description}'
    return f"{key} = {spell(values.get(key))}: {cause}"


def spell(value: object, width: int = 60) -> str:
    """A value as it is written in a sweep file, cut short to `width` characters."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        text = '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in value) + '"'
    elif isinstance(value, list | tuple):
        text = "[" + ", ".join(spell(item, width) for item in value[:width]) + "]"
    else:
        text = "unset" if value is None else str(value)
    return text if len(text) <= width else text[: width - 1] + "…"
