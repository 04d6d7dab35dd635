import codecs
import json

import pytest

import wolfepack as wp
from wolfepack.sweeps import load_sweep, make_plan

RIDGE, BFGS = '[[problem]]\nname = "ridge"\n', '[[solver]]\nname = "bfgs"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RIDGE + BFGS + '[[solver]]\nname = "lbfgs"\nmemroy = 1',
         'sweep.toml, solver 2 (lbfgs): unknown option "memroy". Did you mean "memory"?'),
        ('[[problem]]\nname = "rigde"\n' + BFGS, 'unknown problem "rigde". Did you mean "ridge"?'),
        (RIDGE + BFGS + "c1 = [0.1, 0.6]", "c1 = 0.6 should be less than c2 = 0.5"),
        (RIDGE + BFGS + "c1 = [0.1, 0.3]\nc2 = [0.5, 0.2]", "0.3 should be less than c2 = 0.2"),
        (RIDGE + "a = []\n" + BFGS, "problem 1 (ridge): a: the axis is empty"),
        (RIDGE + "a = [1, 2, 1.0]\n" + BFGS, "a: the value 1.0 is listed twice"),
        (RIDGE + "a = [1, nan]\n" + BFGS, "cannot label an axis"),
        (RIDGE + "n = 2.5\n" + BFGS, "n = 2.5: should be a whole number"),
        (RIDGE + 'n = "3"\n' + BFGS, 'n = "3": should be a number'),
        (RIDGE + "rotate = 1\n" + BFGS, "rotate = 1: should be a valid boolean"),
        (RIDGE + 'n = [2, 3]\na = [1]\nzip = ["n", "a"]\n' + BFGS, "n has 2, a has 1"),
        (RIDGE + 'n = [2, 3]\nzip = ["n", "a"]\n' + BFGS, 'zip: unknown axis "a"'),
        (RIDGE + BFGS + BFGS, 'solver 2 (bfgs): an earlier solver has the label "bfgs" too'),
        (RIDGE, "it needs a table headed [[solver]]"),
        (RIDGE + BFGS + "[stpo]", 'unknown section "stpo". Did you mean "stop"?'),
        (RIDGE + BFGS + "[stop]\nmax_iteration = 5", '[stop]: unknown option "max_iteration"'),
        (RIDGE + BFGS + "[start]\ncount = 0", "[start]: count = 0: should be greater"),
        (RIDGE + BFGS + "[start]\npoint = [1, 2, 3]", "2 variables, but the start's point has 3"),
        (RIDGE + BFGS + '[start]\ndistribution = "standard"', "it has no standard start"),
        (RIDGE + BFGS + "[record]\nhistroy = true", 'Did you mean "history"?'),
        (RIDGE + BFGS + '[record]\nhistory = "yes"', 'should be true, false or "all"'),
        (RIDGE + BFGS + "[start]\ncount = 2e9", "the limit is 1,000,000,000"),
        (RIDGE + "a = { from = 0, to = 1, count = 1e15 }\n" + BFGS, "at most 1,000,000 values"),
        (RIDGE + "n = 1e7\n" + BFGS, "GiB of memory, and this machine holds"),
        (RIDGE + '[[solver]]\nname = "scipy:BFSG"', 'Did you mean "bfgs"?'),
        (RIDGE + '[[solver]]\nname = "scipy:BFGS"\ngtoll = 1', 'unknown option "gtoll"'),
        ('[[problem]]\nname = "max_cut"\ngraph = "G0.txt"\n' + BFGS, "G0.txt: cannot be read"),
        ('[[problem]]\nname = "absent.py:f"\n' + BFGS, "there is no file"),
        (RIDGE + "rotate = True\n" + BFGS, "line 3: not valid TOML"),
        (RIDGE + "a = 9,3\n" + BFGS, "Write decimals with a point"),
        ("[[problem]]\nname = “ridge”\n" + BFGS, "Use straight quotes"),
        (RIDGE + "a = " + "[" * 5000 + "]" * 5000, "nested more than 16 levels"),
        ("#" * (5 << 20), "larger than the limit of 4 MiB"),
    ],
    ids=lambda text: text[-30:],
)  # fmt: skip
def test_a_mistake_gets_one_message_and_nothing_is_written(project, text, message):
    project.write("sweep.toml", text)
    said = project("run", "sweep.toml", expect=2).err
    assert message in said
    assert len(said.splitlines()) == 1
    assert [path.name for path in project.folder.iterdir()] == ["sweep.toml"]


def test_all_mistakes_are_reported_at_once(project):
    text = (
        f'colour = 1\n{RIDGE}n = 1\nb = 2\n{BFGS}c2 = 3\n[[solver]]\nname = "x"\n[start]\nseed = -1'
    )
    project.write("sweep.toml", text)
    said = project("plan", "sweep.toml", expect=2).err.splitlines()
    for cause in ('"colour"', "n = 1", 'option "b"', "c2 = 3", 'solver "x"', "seed = -1"):
        assert sum(cause in line for line in said) == 1


@pytest.mark.parametrize(
    "occupant", ["thesis.tex", "sweep.zarr/thesis.tex", "sweep.zarr/zarr.json"]
)
def test_a_store_path_that_holds_something_else_is_left_alone(project, occupant):
    project.write("sweep.toml", RIDGE + BFGS)
    file = project.write(occupant, '{"zarr_format": 3, "node_type": "group", "attributes": {}}')
    before = sorted(project.folder.rglob("*")), file.read_bytes()
    said = project("run", "sweep.toml", "--store", occupant.split("/")[0], expect=2).err
    assert "not a wolfepack store" in said
    assert (sorted(project.folder.rglob("*")), file.read_bytes()) == before


@pytest.mark.parametrize("command", ["run", "status", "logs", "cancel", "replay"])
def test_a_newer_format_is_refused(project, command):
    project.write("sweep.toml", RIDGE + BFGS)
    project.write("sweep.zarr/zarr.json", json.dumps({"attributes": {"format_version": 4}}))
    said = project(command, "sweep.toml" if command == "run" else "sweep.zarr", expect=2).err
    assert "format 4, which is newer" in said
    with pytest.raises(wp.InputError, match="Upgrade wolfepack"):
        wp.open_results("sweep.zarr")


SAVED = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "numbers in other types": lambda text: (
        text.replace("10000", "1e4").replace("5.0", "5").encode()
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_same_plan(project, form):
    text = f'name = "été 1"\n{RIDGE}label = "crête"\na = [5.0, 6.5]\n{BFGS}[start]\ncount = 10000\n'
    path = project.write("données é/sweep 1.toml", text)

    def planned():
        plan = make_plan(load_sweep(path))
        return plan.sweep.name, plan.starts, repr([c.table for c in plan.checked])

    clean = planned()
    path.write_bytes(SAVED[form](text))
    assert planned() == clean


def test_an_undeclared_code_page_is_not_guessed(project):
    (project.folder / "sweep.toml").write_bytes(f'{RIDGE}label = "crête"\n{BFGS}'.encode("cp1252"))
    assert (
        "sweep.toml, line 3: byte 0xea is not UTF-8" in project("plan", "sweep.toml", expect=2).err
    )


@pytest.mark.parametrize("name", ["../../up", "/etc/x", "a\\b", "..", "", "x" * 999, "a\nb"])
def test_no_name_puts_the_store_outside_the_current_folder(name):
    sweep = load_sweep({"name": name, "problem": {"name": "ridge"}, "solver": {"name": "bfgs"}})
    (only,) = sweep.default_store.parts
    assert not only.startswith(".") and len(only.encode()) < 240 and only.isprintable()


def test_the_current_folder_does_not_become_a_store(project):
    with pytest.raises(wp.InputError, match="a folder of its own"):
        wp.run({"problem": {"name": "ridge"}, "solver": {"name": "bfgs"}}, ".")
