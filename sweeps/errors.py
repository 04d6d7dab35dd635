"""The error for a sweep that could not be finished."""

from ..base.public import public


@public
class SweepError(RuntimeError):
    """A sweep stopped before its end. The runs that it had finished are in the store.

    The message gives the cause, such as a full disk, a cancellation, or early runs that all failed
    in the same way. Run the sweep again to go on. A few failed runs do not raise this error: they
    get the status ``error`` or ``crashed``, with a warning.

    Examples
    --------
    >>> import wolfepack as wp
    >>> def broken(a):
    ...     return 1 / 0
    >>> try:
    ...     wp.run({"task": {"name": broken, "a": range(10_000)}}, "a.zarr", progress=False)
    ... except wp.SweepError as error:
    ...     print(str(error).splitlines()[0])
    Stopped, because the first ... runs, from all over the grid, failed in the same way:
    """


class FolderError(SweepError):
    """We could not set a run up, or keep its files. That must never be stored as its result."""
