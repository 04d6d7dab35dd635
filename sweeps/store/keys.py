"""The keys under which the outputs of tasks are recorded.

A record holds floats or text, just as one run gave them. An output that is more than that, such as
a complex array or a series with its times, is recorded in several *parts*. So no run depends on
another when it is stored, and `assembly` puts the parts together when the store is read.
"""

import re
from typing import NamedTuple, Self

FORMS = ("number", "vector", "matrix", *(f"{rank}d" for rank in range(3, 9)))
"""The forms of an output, by its number of dimensions. An output may also be "text"."""
TIMES = {"dates": "datetime64[us]", "durations": "timedelta64[us]"}
"""Labels of these kinds are recorded as a number of microseconds."""


class Key(NamedTuple):
    name: str
    form: str
    text_axes: str = ""
    """A digit for each of the output's dimensions that has text labels."""
    part: str = ""
    """Of the values: nothing for real numbers, or else "real", "imag" or "text". Of the labels:
    "numbers", one of `TIMES`, or "words" for text labels, which are recorded as one JSON list."""
    axis: str = ""
    """The dimension that the labels are of, as a digit. It is empty for values."""
    label: str = ""
    """The name of the labels, if they have one."""
    sharing: str = ""
    """This is "shared" if the output may share a dimension with one that has the same labels."""

    @classmethod
    def parse(cls, text: str) -> Self:
        fields, _, name = text.partition(":")
        return cls(name, *fields.split("/"))

    def __str__(self) -> str:
        return f"{'/'.join(self[1:]).rstrip('/')}:{self.name}"

    @property
    def whole(self) -> "Key":
        """The key that this output has if it is one plain array."""
        return Key(self.name, self.form)

    @property
    def rank(self) -> int:
        """How many dimensions the record of one run has."""
        if self.axis:
            return 0 if self.part == "words" else 1
        return FORMS.index(self.form) if self.form in FORMS else 0

    @property
    def suffix(self) -> str:
        """What the name of this part's variable has after the name of its output."""
        if self.axis:
            return self.label or ("labels" if self.form == "vector" else f"labels_{self.axis}")
        return self.part or "values"


def identifier(name: str) -> str:
    """Return `name` with only such characters as any file system and a key can hold."""
    return re.sub(r"\W+", "_", name).strip("_").encode()[:100].decode(errors="ignore")
