"""A whole kind of run: a [[task]] that adds up the options which its key ``sum`` lists."""

from wolfepack import Status
from wolfepack.sweeps.runs.outputs import as_records
from wolfepack.sweeps.runs.task import Outcome, Task


class Sum(Task):
    unswept = ("sum",)

    def attempt(self, options, start, seed, seconds):
        total = sum(options[key] for key in options["sum"]) + start
        return Outcome(Status.finished, as_records({"total": total, "share": 1 / total}))
