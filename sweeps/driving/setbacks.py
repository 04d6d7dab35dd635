"""Runs that have run out of memory or of walltime: giving them more, or marking them as crashed.

Such a run may end its job, and the driver with it. So what is known of it is kept in the store,
from the first warning on. The next driver takes a warning that was never withdrawn for a loss.
"""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass

import numpy as np

from ...base import uncached
from ...base.status import Status
from ..store.results import Results
from ..store.schema import FAILURE
from ..store.writable import Finished
from ..store.writer import Writer
from ..wording import duration, size
from .backlog import Backlog
from .committer import CHECKPOINTS
from .deadlines import whole_job
from .segments import Segment
from .shapes import JobShapes

_SETBACKS = f"{CHECKPOINTS}/setbacks.json"
_ENLARGED = f"{CHECKPOINTS}/enlarged-0"  # A file whose name ends in a digit counts as progress.
_OUT_OF_MEMORY = re.compile(r"killed by SIGKILL|oom[-_]kill|Out Of Memory|^[\w.]*MemoryError", re.M)


@dataclass
class _Record:
    """What is known of one run. The sizes are what it is given now, in bytes and seconds."""

    labels: list[str]
    run: int
    context: str
    """The record counts only while its combination has the same runs, resources and jobs."""
    memory: int = 0
    walltime: int = 0
    at_least: float = 0.0
    using: int = 0
    """The bytes that it uses, while its job is nearly out of memory."""
    is_guarded: bool = False
    """True if it was begun after workers had been told to end such runs."""


class Setbacks:
    def __init__(
        self,
        backlog: Backlog,
        shapes: JobShapes,
        writer: Writer,
        accept: Callable[[Finished, list[str]], None],
    ) -> None:
        """Take up what earlier drivers have learnt of the runs that are still pending."""
        self._backlog, self._shapes, self._writer, self._accept = backlog, shapes, writer, accept
        self._records: dict[tuple[tuple[str, ...], int], _Record] = {}
        is_guarding, saved = False, []
        with suppress(FileNotFoundError, ValueError):
            is_guarding, saved = json.loads(uncached.read(writer.store / _SETBACKS))
        self.is_guarding: bool = is_guarding
        """True once a job has been lost for want of memory. Workers then end such a run first."""
        resumed = [
            (r, home) for fields in saved if (home := self._withdraw(r := _Record(**fields)))
        ]
        self._records = {(home.combination.labels, record.run): record for record, home in resumed}
        for record, home in resumed:
            if not self.job_lost(home, record.run):
                self._set_apart(home, record)

    def _withdraw(self, record: _Record) -> Segment | None:
        """Take a record's run out of the backlog and return its segment, if the record holds."""
        for segment in self._backlog.segments:
            is_home = list(segment.combination.labels) == record.labels
            is_home &= segment.first <= record.run < segment.last
            if (
                is_home
                and self._context(segment) == record.context
                and segment.withdraw(record.run)
            ):
                return segment
        return None

    def warn(self, segment: Segment, run: int, using: int) -> None:
        """Note that `run` is using so many bytes in a job that is nearly full, or 0 if no more."""
        record = self._record(segment, run)
        record.using = using
        if not (using or record.memory or record.at_least or record.is_guarded):
            del self._records[segment.combination.labels, run]
        self._save()

    def job_lost(self, segment: Segment, run: int) -> bool:
        """Deal with a run whose job has gone, if it may be the cause. Return whether it may."""
        record = self._records.get((segment.combination.labels, run))
        if not (record and record.using):
            return False
        self.is_guarding = True
        self.out_of_memory(segment, run, record.using, is_certain=record.is_guarded)
        return True

    def out_of_memory(self, segment: Segment, run: int, used: int, is_certain: bool = True) -> None:
        """Deal with a run that was ended when it `used` so many bytes."""
        record = self._record(segment, run)
        if self._doubled(segment, record, used) or not is_certain:
            record.using, record.is_guarded = 0, True
            self._set_apart(segment, record)
            return
        key = "max_memory" if segment.resources.max_memory else "memory or max_memory"
        most = self._shapes.most_memory(segment.resources)
        self._blame(
            segment,
            run,
            f"The run ran out of memory: it was ended at {size(used)}, and may have {size(most)}. "
            f"Raise {key} in its table's resources.",
        )

    def retry_killed(self, segment: Segment, finished: Finished) -> Finished:
        """Take out the runs that the system seems to have ended for memory, and can have more."""
        texts = finished.results.tracebacks
        if not (numbers := [n for n, text in texts.items() if _OUT_OF_MEMORY.search(text)]):
            return finished
        wanted = np.ones(len(finished.runs), bool)
        for position in np.flatnonzero(np.isin(finished.results.column(FAILURE), numbers)):
            record = self._record(segment, int(finished.runs[position]))
            # Nothing tells what it used, but the job could not hold that.
            if self._doubled(segment, record, self._shapes.room(segment.resources) - 1):
                record.using, wanted[position] = 0, False
                self._set_apart(segment, record)
        return finished.selected(wanted)

    def out_of_time(self, segment: Segment, run: int, seconds: float) -> bool:
        """Deal with a run that cannot be saved, and that the end of a job broke off.

        Return False if it had lasted too few `seconds` for that to tell anything.
        """
        walltime, most = self._shapes.walltime(segment.resources), segment.resources.max_walltime
        if seconds < (whole := whole_job(walltime)) / 4:
            return False
        record = self._record(segment, run)
        record.at_least = 2 * seconds
        if seconds >= whole and walltime < most:
            record.walltime = int(min(2 * walltime, most))
            self._writer.put(_ENLARGED, b"", durable=False)
        # If no run has ever ended, all may be too long. The sweep then stops for want of progress.
        elif seconds >= whole and (most or segment.combination in self._backlog.succeeded):
            key = "max_walltime" if most else "walltime or max_walltime"
            self._blame(
                segment,
                run,
                f"The run ran out of walltime: it had not ended after {duration(seconds)}, and "
                f"cannot be saved. Raise {key} in its table's resources.",
            )
            return True
        self._set_apart(segment, record)
        return True

    def _doubled(self, segment: Segment, record: _Record, used: int) -> bool:
        """Double a run's memory until that is more than it `used`. False if it has the most."""
        memory, most = record.memory or segment.memory, self._shapes.most_memory(segment.resources)
        if memory >= most:
            return False
        memory *= 2
        while memory <= used:
            memory *= 2
        record.memory = min(memory, most)
        self._writer.put(_ENLARGED, b"", durable=False)
        return True

    def _context(self, segment: Segment) -> str:
        combination, need = segment.combination, segment.resources
        return repr((combination.settings, combination.starts, need, self._shapes.get(need)))

    def _record(self, segment: Segment, run: int) -> _Record:
        if (key := (segment.combination.labels, run)) not in self._records:
            self._records[key] = _Record(list(key[0]), run, self._context(segment))
        return self._records[key]

    def _set_apart(self, segment: Segment, record: _Record) -> None:
        need = self._shapes.enlarged(segment.resources, record.memory, record.walltime)
        self._backlog.set_apart(segment, record.run, need, record.at_least)
        self._save()

    def _blame(self, segment: Segment, run: int, reason: str) -> None:
        results = Results.of_lost_run(Status.crashed, reason)
        self._accept(Finished(segment.combination, np.array([run]), results), [])
        del self._records[segment.combination.labels, run]
        self._save()

    def _save(self) -> None:
        """Write the records. They must outlive a killed job, but need not outlive a power cut."""
        records = list(map(asdict, self._records.values()))
        self._writer.put(_SETBACKS, json.dumps([self.is_guarding, records]).encode(), durable=False)
