"""What a driver holds at one time is bounded by bytes, whatever the outputs are."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.cluster import local_pool
from wolfepack.sweeps.driving.fetching import Fetcher
from wolfepack.sweeps.runs.outbox import Delivery
from wolfepack.sweeps.store.results import TEXT, Results
from wolfepack.sweeps.worker.messages import last_report


def texts_in_a_chunk():
    metadata = json.loads(Path("a.zarr/t/zarr.json").read_text())
    return math.prod(metadata["chunk_grid"]["configuration"]["chunk_shape"])


@pytest.mark.lengthy
def test_a_chunk_holds_few_long_texts_before_a_growth_and_after(project):
    def text(k):
        return {"t": f"{k:05d}" * 20_000}

    for count in (100, 250):
        task = {"name": text, "k": range(count)}
        ds = wp.run({"task": task}, "a.zarr", workers=1, progress=False)
        assert ds.t.squeeze().values.tolist() == [text(k)["t"] for k in range(count)]
        assert texts_in_a_chunk() * 100_000 <= 4 << 20


def report(length):
    records = {"text:t": (np.arange(1), np.array(["x" * length], TEXT))}
    return last_report([Delivery(0, Results(1, {}, records))], 0.0, None)


def test_a_large_report_stays_on_its_worker_while_the_driver_is_full():
    async def fetch(small, large):
        looks = []
        fetcher = Fetcher(pool, lambda: looks.append(None) or len(looks) < 3)
        await fetcher.fetch(small)
        assert not looks
        fetched = await fetcher.fetch(large)
        assert len(looks) == 3
        return fetched

    with local_pool(1) as pool:
        futures = pool.client.map(report, [10, 2_000_000])
        fetched = pool.client.sync(fetch, *futures)
    assert fetched.deliveries[0].results.record_bytes >= 2_000_000


def test_large_arrays_arrive_to_the_bit_and_are_compressed_where_that_pays(project):
    def fields(k):
        noise = np.random.default_rng(k).random((300, 700))
        return {"noise": noise.T, "steps": (4 * noise).round()}

    ds = wp.run({"task": {"name": fields, "k": range(7)}}, "a.zarr", progress=False).squeeze()
    for name in ("noise", "steps"):
        assert np.array_equal(ds[name], [fields(k)[name] for k in range(7)])
    stored = sum(path.stat().st_size for path in Path("a.zarr/steps").iterdir())
    assert stored < ds.steps.nbytes / 5
