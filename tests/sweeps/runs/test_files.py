"""A task's tables `files` and `env`: what a run finds in its folder, and what is kept of it."""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.sweeps.runs.folders import placing
from wolfepack.sweeps.runs.folders.inputs import Inputs
from wolfepack.sweeps.runs.folders.keys import Surroundings


def script(project, text, name="solve"):
    project.write(name, f"#!/bin/sh\n{text}\n").chmod(0o755)


def run(task, starts=1, **keywords):
    sweep = {"task": task, "start": {"count": starts}}
    return wp.run(sweep, "s.zarr", workers=1, progress=False, **keywords).squeeze(drop=True)


def held(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_text() for path in files}


def kept_folders():
    return sorted(Path("s.zarr/wolfepack/runs").glob("*"))


def test_a_run_gets_its_files_and_keeps_some_even_if_it_fails(project):
    script(
        project,
        """. ./deck; echo "f = $((n * $(cat mesh) + $(cat case/deep/k)))"; echo "word = $WORD"
        [ $n = 1 ] && exec 2>&- || { mkdir scratch; echo $n > scratch/a.nc; echo $n > other; }
        echo spoilt > mesh; echo spoilt > case/deep/k
        [ $n != 3 ] || { echo "no luck in $PWD at 0x7f$$$$ab" >&2; exit 1; }""",
    )
    project.write("deck.in", "n={n}\r\n"), project.write("case/deep/k", "1000")
    for n in (1, 2, 3):
        project.write(f"mesh_{n}", str(10 * n))
    files = {"fill": {"deck": "deck.in"}, "copy": {"mesh": "mesh_{n}", "case": "case/"}}
    files["keep"] = ["**/*.nc"]
    task = {"command": ["./solve"], "n": [1, 2, 3], "files": files, "env": {"WORD": "$(a) {n}"}}
    with pytest.warns(UserWarning, match="2 of 6 runs failed"):
        ds = run(task, starts=2).isel(start=0)
    np.testing.assert_array_equal(ds.f, [1010, 1040, np.nan])
    assert ds.word.values.tolist() == ["$(a) 1", "$(a) 2", ""]
    assert (Path("mesh_2").read_text(), Path("case/deep/k").read_text()) == ("20", "1000")

    folder = Path(project("files", "s.zarr", "n=2", "start=0").out.strip())
    assert held(folder) == {"scratch/a.nc": "2\n", "stdout": "f = 1040\nword = $(a) 2\n"}
    assert set(held(wp.run_folder("s.zarr", n=3, start=1))) == {"scratch/a.nc", "stdout", "stderr"}
    logs = project("logs", "s.zarr").out
    assert logs.count("──") == 1 and "2 runs: error" in logs and "no luck in . at" in logs


@pytest.mark.lengthy
def test_a_changed_input_outdates_only_its_runs_and_their_files(project):
    script(project, 'echo "f = $(cat in "$1" | paste -sd+ | xargs -I@ sh -c "echo \\$((@))")"')
    for name, value in {"a0": 1, "a1": 2, "1x": 10, "1y": 20, "2x": 30, "2y": 40, "3x": 50}.items():
        project.write(name, f"{value}\n")
    task = {"command": ["./solve", "{n}{m}"], "n": [1, 2], "m": ["x", "y"]}
    task["files"] = {"copy": {"in": "a{start}"}, "keep": ["in"]}
    before = run(task, starts=2).load()
    first = wp.run_folder("s.zarr", n=1, m="x", start=0)

    project.write("2y", "400\n"), project.write("a1", "3\n")
    with pytest.raises(wp.InputError, match=r"(?s)(?=.*2y has changed)(?=.*a1 has changed)"):
        run(task, starts=2)
    task |= {"n": [3, 2, 1], "where": "n < 3 or m == 'x'"}
    after = run(task, starts=2, on_change="recompute").sel(n=[1, 2])
    assert after.f.values.tolist() == [[[11, 13], [31, 33]], [[21, 23], [401, 403]]]
    is_old = (after.seconds == before.seconds).values
    assert is_old[..., 0].tolist() == [[True, True], [True, False]] and not is_old[..., 1].any()
    assert wp.run_folder("s.zarr", n=1, m="x", start=0) == first and held(first)["in"] == "1\n"
    assert held(wp.run_folder("s.zarr", n=1, m="x", start=1))["in"] == "3\n"
    assert len(kept_folders()) == 10


@pytest.mark.lengthy
def test_kept_files_survive_growth_and_a_lost_folder_is_made_again(project):
    script(project, "[ $1 = 0 ] && exit; mkdir scratch; echo $1 $2 | tee scratch/failure > kept")
    task = {"command": ["./solve", "{n}", "{p}"], "n": [0, 1], "p": 5, "outputs": {}}
    run(task)
    task["files"] = {"keep": ["kept", "scratch"]}
    with pytest.raises(wp.InputError, match=r"files\.keep is new"):
        run(task)
    run(task, on_change="recompute")
    with pytest.raises(wp.InputError, match="n=0 start=0: the run has kept no file"):
        wp.run_folder("s.zarr", n=0)
    (folder,) = kept_folders()

    task |= {"n": [2, 1, 0], "p": [4, 5]}
    run(task)
    assert wp.run_folder("s.zarr", n=1, p=5) == folder.resolve()
    assert held(folder) == {"kept": "1 5\n", "scratch/failure": "1 5\n"}
    shutil.rmtree(folder)
    with pytest.raises(wp.InputError, match="is missing"):
        wp.run_folder("s.zarr", n=1, p=5)
    with pytest.warns(UserWarning, match="kept files of 1 run are lost"):
        run(task)
    assert held(wp.run_folder("s.zarr", n=1, p=5))["kept"] == "1 5\n" and len(kept_folders()) == 4

    shutil.rmtree("s.zarr/wolfepack/runs")
    before = project.results("s.zarr").seconds
    run(task, on_change="keep"), run(task)
    assert (project.results("s.zarr").seconds == before).all() and kept_folders() == []


@pytest.mark.lengthy
def test_a_kill_at_any_step_leaves_every_stored_run_with_its_files(project, killed_run):
    script(project, "echo f = $1; echo $1 > out")
    task = 'command = ["./solve", "{n}"]\nn = [1, 2]\nfiles = { keep = ["out"] }'
    project.write("sweep.toml", f"[[task]]\n{task}")
    matters = (
        "def matters(a, b='', *_): return any(w in str(b) for w in ('runs/', 'kept/c', 'us/c'))"
    )
    for step in (1, 2, 3):
        killed_run(step, matters, "--workers", "1")
        ds = project.results().squeeze(drop=True)
        for n in ds.n.values[ds.status == "finished"]:
            assert held(wp.run_folder("sweep.zarr", n=n))["out"] == f"{n}\n"
    project("run", "sweep.toml")
    assert len(list(Path("sweep.zarr/wolfepack/runs").iterdir())) == 2


def test_a_function_runs_in_a_folder_and_a_rebuilt_program_is_noticed(project):
    script(project, "cat deck; echo $LEVEL > level")
    project.write("deck.in", "size {n}\n"), project.write("data.txt", "7")
    code = "import os\ndef work(data):\n    os.system('./solve')\n    return int(open(data).read())"
    project.write("task.py", code)
    files = {"fill": {"deck": "deck.in"}, "copy": ["solve"], "keep": ["level"]}
    task = {"name": "task.py:work", "n": [1, 2], "data": "data.txt", "files": files}
    task["env"] = {"LEVEL": "{n}"}
    assert run(task).f.values.tolist() == [7, 7] and not Path("level").exists()
    assert held(wp.run_folder("s.zarr", n=2)) == {"level": "2\n", "stdout": "size 2\n"}
    assert wp.replay("s.zarr", n=1).reproduced and len(kept_folders()) == 2
    script(project, "true")
    with pytest.raises(wp.InputError, match="the file solve has changed"):
        run(task)


def test_the_file_that_input_names_is_filled(project):
    script(project, "cat input.nml")
    project.write("input.nml", "f = {n}\n")
    ds = run({"command": ["./solve"], "input": "input.nml", "n": [1, 2]})
    assert ds.f.values.tolist() == [1, 2]


@pytest.mark.lengthy
def test_plan_and_replay_leave_a_folder_of_outputs_alone(project):
    script(project, 'printf "1\\n2\\n" >> $1/$2.csv; echo f = $(wc -l < $1/$2.csv)')
    Path("out").mkdir()
    project.write("sweep.toml", '[[task]]\ncommand = ["./solve", "out", "{n}"]\nn = [1, 2]')
    assert "No run of solve was tried, since it may write to" in project("plan", "sweep.toml").out
    project("run", "sweep.toml")
    assert project.results().f.values.ravel().tolist() == [2, 2]
    project("replay", "sweep.zarr", "n=1", expect=1)
    assert held("out") == {"1.csv": "1\n2\n", "2.csv": "1\n2\n"}

    script(project, "head -c 2048 /dev/zero > a.bin; echo f = $1")
    task = 'command = ["./solve", "{n}"]\nn = [1, 2, 3]\nfiles = { keep = ["*.bin"] }'
    project.write("other.toml", f"[[task]]\n{task}")
    assert "about 6.0 KiB in 6 files" in project("plan", "other.toml").out


@pytest.mark.parametrize("place", [None, "/dev/shm"])
def test_a_large_input_is_copied_once_unless_a_run_alters_it(tmp_path, place, request):
    if place and not os.access(place, os.W_OK):
        pytest.skip("needs a tmpfs")
    root = Path(tempfile.mkdtemp(dir=place or tmp_path))
    request.addfinalizer(lambda: shutil.rmtree(root))
    np.zeros(1 << 18).tofile(original := tmp_path / "big.bin")
    inputs, seen = Inputs(Surroundings(), copies={"big.bin": original}), []
    for number, alters in enumerate([False, True, False]):
        (scratch := root / str(number)).mkdir()
        with placing.placed(inputs, scratch, has_neighbours=False) as folder:
            request.addfinalizer((folder / "big.bin").open().close)  # No other gets its inode.
            content = np.memmap(folder / "big.bin", float, "r+" if alters else "r")
            seen.append(((folder / "big.bin").stat().st_ino, float(content[5])))
            if alters:
                content[5] = 1
            del content
    assert seen[0] == seen[1] != seen[2] and seen[2][1] == 0 and not np.fromfile(original).any()


def test_a_folder_that_cannot_be_kept_is_no_result(project):
    script(project, f"echo f = 1; rm -r {project.folder}/s.zarr/wolfepack/scratch/*/ -f")
    with pytest.raises(wp.SweepError):
        run({"command": ["./solve"], "files": {"keep": []}})
    assert project.results("s.zarr").status.item() == "pending"


def test_files_and_env_are_still_options_unless_they_are_tables(project):
    def count(files, env):
        return files + env["n"]

    task = {"name": count, "files": {"from": 1, "to": 2, "step": 1}, "env": {"value": {"n": 10}}}
    assert run(task).f.values.tolist() == [11, 12]


@pytest.mark.lengthy
def test_every_mistake_in_files_is_named(project):
    script(project, ""), project.write("t.in", "{m}"), project.write("d/x", "")
    project.write("old.nc", ""), project.write("mesh_1", "")
    tables = {
        'Did you mean "keep"': {"files": {"kep": []}},
        "should list names or patterns": {"files": {"keep": "*.nc"}},
        "in quotes": {"files": {"fill": {"input": {"nml": "t.in"}}}},
        't.in: unknown option "m"': {"files": {"fill": ["t.in"]}},
        "mesh_2 that can be read": {"files": {"copy": ["mesh_{n}"]}, "n": [1, 2]},
        "List each file": {"files": {"copy": ["*.dat"]}},
        "holds the sweep itself": {"files": {"copy": ["."]}},
        "within the run's folder": {"files": {"keep": ["../x"]}},
        "should be one of SIGTERM": {"files": {"restart": ["r"], "signal": "KILL"}},
        "needs files.restart": {"files": {"signal": "USR1"}},
        "To sweep it": {"env": {"A": [1, 2]}},
        '"d" names': {"command": ["./solve", "d"], "files": {}},
        '"old.nc" names': {"command": ["./solve", "old.nc"], "files": {"keep": ["*.nc"]}},
    }
    tasks = [{"command": ["./solve"], "label": str(i)} | t for i, t in enumerate(tables.values())]
    with pytest.raises(wp.InputError) as caught:
        wp.run({"task": tasks})
    assert [said for said in tables if said not in str(caught.value)] == []
