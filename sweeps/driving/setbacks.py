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

from ...base.status import Status
from ...cluster import Shape
from ..spec.resources import Resources
from ..store.results import Results
from ..store.schema import FAILURE, PRIVATE
from ..store.writable import Finished
from ..store.writer import Writer
from ..wording import duration, size
from .backlog import Backlog
from .deadlines import whole_job
from .segments import Segment
from .shapes import JobShapes

SETBACKS = f"{PRIVATE}/setbacks.json"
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


class Setbacks:
    def __init__(
        self,
        backlog: Backlog,
        shapes: JobShapes,
        writer: Writer,
        accept: Callable[[Finished, list[str]], None],
    ) -> None:
        self._backlog, self._shapes, self._writer, self._accept = backlog, shapes, writer, accept
        self._records: dict[tuple[tuple[str, ...], int], _Record] = {}
        self.is_guarding = False
        """True once a job has been lost for want of memory. Workers then end such a run first."""

    def resume(self) -> None:
        """Take up what earlier drivers have learnt of the runs that are still pending."""
        saved = []
        with suppress(FileNotFoundError, ValueError):
            saved = json.loads((self._writer.store / SETBACKS).read_bytes())
        for record in (_Record(**fields) for fields in saved):
            segment = self._backlog.home(record.labels, record.run)
            if segment and record.context == self._context(segment):
                self._backlog.withdraw(segment, record.run)
                self._records[segment.combination.labels, record.run] = record
                self.is_guarding |= record.is_guarded
                if not self.job_lost(segment, record.run):
                    self._set_apart(segment, record)

    def warn(self, segment: Segment, run: int, using: int) -> None:
        """Note that `run` is using so many bytes in a job that is nearly full, or 0 if no more."""
        if using or (segment.combination.labels, run) in self._records:
            record = self._record(segment, run)
            record.using, record.is_guarded = using, record.is_guarded or self.is_guarding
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
        self._blame(
            segment,
            run,
            f"The run ran out of memory: it used {size(used)}, and may have "
            f"{size(self._most_memory(segment))}. Raise {key} in its table's resources.",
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

    def out_of_time(self, segment: Segment, run: int, seconds: float, shape: Shape) -> bool:
        """Deal with a run that cannot be saved, and that the end of a job broke off.

        Return False if it had lasted too few `seconds` for that to tell anything.
        """
        if seconds < (whole := whole_job(shape.seconds)) / 4:
            return False
        record, most = self._record(segment, run), segment.resources.max_walltime
        record.at_least = 2 * seconds
        if seconds >= whole:
            if shape.seconds >= most:
                key = "max_walltime" if most else "walltime or max_walltime"
                self._blame(
                    segment,
                    run,
                    f"The run ran out of walltime: it had not ended after {duration(seconds)}, and "
                    f"cannot be saved. Raise {key} in its table's resources.",
                )
                return True
            record.walltime = min(2 * shape.seconds, most)
        self._set_apart(segment, record)
        return True

    def _most_memory(self, segment: Segment) -> int:
        return segment.resources.max_memory or self._shapes.room(segment.resources)

    def _doubled(self, segment: Segment, record: _Record, used: int) -> bool:
        """Double a run's memory until that is more than it `used`. False if it has the most."""
        memory, most = record.memory or segment.memory, self._most_memory(segment)
        if memory >= most:
            return False
        while (memory := 2 * memory) <= used:
            pass
        record.memory = min(memory, most)
        return True

    def _context(self, segment: Segment) -> str:
        combination, need = segment.combination, segment.resources
        return repr((combination.settings, combination.starts, need, self._shapes.of(need)))

    def _record(self, segment: Segment, run: int) -> _Record:
        if (key := (segment.combination.labels, run)) not in self._records:
            self._records[key] = _Record(list(key[0]), run, self._context(segment))
        return self._records[key]

    def _set_apart(self, segment: Segment, record: _Record) -> None:
        need: Resources = segment.resources._replace(
            memory=record.memory or segment.resources.memory,
            walltime=record.walltime or segment.resources.walltime,
        )
        self._shapes.add_enlarged(need, segment.resources)
        self._backlog.set_apart(segment, record.run, need, record.at_least)
        self._save()

    def _blame(self, segment: Segment, run: int, reason: str) -> None:
        results = Results.of_lost_run(Status.crashed, reason)
        self._accept(Finished(segment.combination, np.array([run]), results), [])
        del self._records[segment.combination.labels, run]
        self._save()

    def _save(self) -> None:
        self._writer.put_text(SETBACKS, json.dumps(list(map(asdict, self._records.values()))))
