"""The answers that a sweep with [refine] has found."""

import json

import pandas as pd
import xarray as xr

from ..base.errors import InputError

_FIGURES = ("value", "low", "high", "runs", "failed", "settled", "note")


def answer(ds: xr.Dataset) -> pd.DataFrame:
    """Return the answer to each question of a sweep that has a section ``[refine]``.

    Parameters
    ----------
    ds : xarray.Dataset
        The results. The answers are the whole sweep's, after its last full round, even if this is
        a selection.

    Returns
    -------
    pandas.DataFrame
        A row for each question. The first columns have its labels and options, and for the goal
        ``best`` those of the best setting. ``value`` is the mean or the threshold, and ``low`` and
        ``high`` are the ends of its 95% interval. Of its ``runs``, so many ``failed`` to give the
        metric. ``settled`` says whether the goal was reached, and ``note`` has any remark, such as
        that there is no crossing.

    Raises
    ------
    InputError
        If the store's latest sweep has no ``[refine]``.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def square(a):
    ...     return a * a
    >>> refine = {"goal": "threshold", "metric": "f", "along": "a", "level": 2, "width": 0.01}
    >>> sweep = {"task": {"name": square, "a": [0, 1, 2]}, "refine": refine | {"max_runs": 400}}
    >>> ds = wp.run(sweep, "a.zarr", progress=False)
    >>> wp.analysis.answer(ds).value.round(3).tolist()
    [1.414]
    """
    if "answers" not in ds.attrs:
        raise InputError("these results have no answers, since their sweep has no [refine].")
    answers = json.loads(ds.attrs["answers"])["answers"]
    labels = pd.DataFrame([each["labels"] | each["chosen"] for each in answers])
    labels = labels.rename(columns=lambda name: f"{name}_axis" if name in _FIGURES else name)
    return labels.assign(**{name: [each[name] for each in answers] for name in _FIGURES})
