from types import SimpleNamespace

import numpy as np
import pytest

from wolfepack.sweeps.monitoring import timeline
from wolfepack.sweeps.monitoring.timeline import Timeline


def test_a_day_takes_few_points_and_loses_no_seconds_across_a_change_of_driver(monkeypatch):
    now, offset = 0, 1e9
    clock = SimpleNamespace(monotonic=lambda: now, time=lambda: now + offset)
    monkeypatch.setattr(timeline, "time", clock)
    first = Timeline()
    for now in range(0, 86_401, 4):
        first.note(done=now // 2, slots=8, busy=now % 8)
    assert first.points[-1] == (1e9 + 86_400, 43_200, 8 * 86_400, 2 * 86_400)
    assert len(first.points) <= 200 and np.diff(first.points, axis=0)[:, 0].max() < 2000

    for offset, gap in ((1e9, 5000), (0, 0)):  # noqa: B007 - the second's clock is behind
        now = 86_400 + 5000
        second = Timeline([list(point) for point in first.points])
        second.note(43_200, 2, 1)
        now += 3000
        second.note(50_000, 0, 0)
        changes = np.subtract(second.points[-1], first.points[-1])
        assert changes == pytest.approx([gap + 3000, 6800, 6000, 3000])
