"""Writing a table as LaTeX."""

import math
import os
import re
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr

from ..base.errors import InputError
from ..sweeps.wording import printable
from .output import writing
from .settings import spelled

# A row that began with [ or * would be read as an argument of the \\ before it.
_ESCAPES = str.maketrans(
    {c: rf"\{c}" for c in "&%$#_{}"}
    | {c: f"{{{c}}}" for c in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
)


def to_latex(
    table: pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray,
    file: str | os.PathLike[str] | None = None,
    *,
    bold: Literal["min", "max"] | None = None,
    digits: int = 4,
) -> str:
    r"""Write a table as a LaTeX ``tabular``, which needs no package.

    Parameters
    ----------
    table : pandas.DataFrame, pandas.Series, xarray.Dataset or xarray.DataArray
        Any table, such as one from `problem_table`, `best` or `summary`. Its text is escaped.
    file : path, optional
        A file to write the LaTeX to.
    bold : {"min", "max"}, optional
        Mark the least or the greatest finite number in each row.
    digits : int
        The significant digits of a number that is not whole.

    Returns
    -------
    str
        The LaTeX.

    Examples
    --------
    >>> import pandas as pd
    >>> import wolfepack as wp
    >>> table = pd.DataFrame({"bfgs": [120], "lbfgs": [450]}, index=["norm"])
    >>> print(wp.analysis.to_latex(table, bold="min"), end="")
    \begin{tabular}{lrr}
    \hline
     & bfgs & lbfgs \\
    \hline
    norm & $\mathbf{120}$ & $450$ \\
    \hline
    \end{tabular}
    """
    if bold not in ("min", "max", None):
        raise InputError(f'bold = {bold!r}: should be "min" or "max".')
    if not (isinstance(digits, Integral) and digits >= 1):
        raise InputError(f"digits = {digits}: should be a whole number, 1 or more.")
    frame = _frame(table)
    is_numbered = frame.index.names == [None] and frame.index.dtype.kind == "i"
    levels = [] if is_numbered else list(frame.index.names)
    heading = [_text(", ".join(map(spelled, c)) if isinstance(c, tuple) else c) for c in frame]
    lines = []
    for labels, *row in frame.itertuples(name=None):
        finite = [value for value in row if _is_number(value) and math.isfinite(value)]
        winner = {"min": min, "max": max}[bold](finite) if bold and finite else None
        if len(levels) < 2:  # pandas gives a tuple only for several levels
            labels = [labels] if levels else []
        marked = (_cell(v, digits, _is_number(v) and v == winner) for v in row)
        lines.append([*map(_text, labels), *marked])
    sides = "l" * len(levels) + "".join("r" if kind.kind in "iuf" else "l" for kind in frame.dtypes)
    top, *body = (" & ".join(line) + r" \\" for line in [[*map(_text, levels), *heading], *lines])
    rule = r"\hline"
    text = "\n".join([rf"\begin{{tabular}}{{{sides}}}", rule, top, rule, *body, rule])
    text += "\n\\end{tabular}\n"
    if file is not None:
        with writing(Path(file).expanduser()) as opened:
            opened.write(text.encode())
    return text


def _frame(table: Any) -> pd.DataFrame:
    """Convert any table of pandas or xarray to a DataFrame."""
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or "value")
    if isinstance(table, xr.Dataset):
        if table.dims:
            return table.reset_coords(drop=True).to_dataframe()
        return pd.DataFrame({name: [array.values[()]] for name, array in table.data_vars.items()})
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"expected a table of pandas or xarray, not {type(table).__name__}.")
    return pd.DataFrame(table)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _text(label: Any) -> str:
    """Escape a label for LaTeX, and keep two hyphens from becoming a dash."""
    words = "" if label is None else printable(" ".join(spelled(label).split()))
    return re.sub("-(?=-)", "-{}", words.translate(_ESCAPES))


def _cell(value: Any, digits: int, is_bold: bool) -> str:
    """Return the LaTeX for one value of a table."""
    if pd.isna(value) is True:
        return "--"
    if not _is_number(value):
        return _text(value)
    if math.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    is_whole = isinstance(value, Integral) or (value % 1 == 0 and abs(value) < 1e9)
    mantissa, _, power = (str(int(value)) if is_whole else f"{value:.{digits}g}").partition("e")
    number = mantissa + (rf" \times 10^{{{int(power)}}}" if power else "")
    return rf"$\mathbf{{{number}}}$" if is_bold else f"${number}$"
