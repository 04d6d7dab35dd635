"""Carrying out a supervisor's orders in a runner: making runs, and sending their results."""

from time import monotonic

import numpy as np

from ..runs.kind import Kind, Maker, Work
from ..runs.loading import Loader
from ..runs.meter import TINY
from ..runs.outbox import Supervision
from .messages import Order

_SENDING = 0.05  # Results are sent this often, in seconds. A message costs more than a tiny run.
_TINY = 50  # With this many runs in one message, seeding them is a cost worth saving.
_BATCH_BYTES = 16 << 20  # A batch ends early at this size, since the driver takes it in whole.


class Executor:
    def __init__(self, work: Work, loader: Loader, supervision: Supervision) -> None:
        self._work, self._loader, self._supervision = work, loader, supervision
        self._makers: dict[type[Kind], Maker] = {}

    def carry_out(self, order: Order) -> None:
        tables = [self._work.tables[owner] for owner in order.batch.tables]
        kind = self._work.kinds[tables[0].owner]
        if kind not in self._makers:
            self._makers[kind] = kind.maker(self._work, self._loader, self._supervision)
        maker, outbox = self._makers[kind], self._makers[kind].outbox
        outbox.open(order.first)
        full = outbox.sent_bytes + _BATCH_BYTES
        maker.handed = order.batch.handed
        maker.begin(tables, np.asarray(order.batch.runs)[: order.last], order.careful)

        # The supervisor reports a hang or a crash, and cannot tell whether that run drew numbers.
        may_fail_unseen = order.careful or "max_seconds" in tables[-1].keys
        may_skip_seeding = any(map(kind.is_users, tables)) and not (may_fail_unseen or order.seeded)
        due = min((now := monotonic()) + _SENDING, order.deadline)
        outbox.meter.start()
        with self._loader.running(filter(kind.runs_python, tables)):
            while outbox.position < order.last:
                maker.make()
                began, now, is_last = now, monotonic(), outbox.position == order.last
                skips_seeding = may_skip_seeding and outbox.position - outbox.sent >= _TINY
                is_due = now >= due or (skips_seeding and outbox.sent == order.first)
                sends = order.careful or is_last or is_due
                if sends or now - began >= TINY:
                    outbox.meter.read(outbox.position)
                if sends:
                    outbox.deliver()
                    if is_last or outbox.sent_bytes >= full:
                        break
                    if skips_seeding:
                        self._loader.seeder.suspend()
                    due = min(monotonic() + _SENDING, order.deadline)
                # Sending can be slow, and a late batch's other runs may have gone to another slot.
                if (sends or now - began >= TINY) and monotonic() >= order.deadline:
                    outbox.deliver()
                    break
        maker.end()
