import json

from wolfepack.cluster.jobs.job_records import JobRecord
from wolfepack.sweeps import load_sweep, make_plan
from wolfepack.sweeps.monitoring import following
from wolfepack.sweeps.planning.prepare import prepared


def test_status_answers_from_the_store_when_the_queue_cannot_be_read(mine, monkeypatch):
    def status():
        found = json.loads(mine("status", "sweep.zarr", "--json").out)
        return found["state"], [(job["id"], job["state"]) for job in found["jobs"]]

    mine.sweep()
    store = mine.folder / "sweep.zarr"
    with prepared(make_plan(load_sweep("sweep.toml"), 1), store, print, print, "refuse", False):
        record = JobRecord.new(store / "wolfepack", "x", "driver", "pbs")
        record.id = "7.head"
        record.save()
    mine.write("bin/qstat", "#!/bin/sh\nexec /bin/sleep 3600\n").chmod(0o755)
    monkeypatch.setenv("PATH", str(mine.folder / "bin"))
    monkeypatch.setattr(following, "_QUEUE_SECONDS", 0.05)
    assert status() == ("queued", [("7.head", "unknown")])
    assert "`qstat -f 7.head` timed out" in mine("status", "sweep.zarr").out
    assert "the sweep is queued" in mine("dashboard", "sweep.zarr", expect=1).err

    (mine.folder / "bin/qstat").unlink()
    mine("run", "sweep.toml")
    assert status() == ("finished", [])
