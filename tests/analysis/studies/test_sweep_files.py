import tomllib
from importlib import resources
from pathlib import Path

import pytest

from wolfepack.analysis.studies import STUDIES, needs
from wolfepack.analysis.studies.study import MAIN, shrunk
from wolfepack.sweeps.sweep import load_sweep

FILES = resources.files("wolfepack.analysis.studies") / "sweep_files"


def test_every_sweep_file_belongs_to_one_of_the_22_studies():
    used = [f"{s.stem(part)}.toml" for s in STUDIES.values() for part in s.sweeps(quick=False)]
    assert sorted(used) == sorted(f.name for f in FILES.iterdir() if f.name.endswith(".toml"))
    assert len(STUDIES) == 22


@pytest.mark.parametrize("quick", [False, True])
def test_every_sweep_is_well_formed_at_either_size(quick):
    for study in STUDIES.values():
        sweeps = study.sweeps(quick)
        assert MAIN in sweeps
        for text in sweeps.values():
            assert load_sweep(tomllib.loads(text)).mistakes == ()
            assert not (quick and "# quick" in text)


def test_a_quick_remark_replaces_the_value_or_the_whole_line():
    text = 'count = 5000  # quick: [1, 2]\ngraph = "G1.txt"  # quick: n = 40\nseed = 1  # why\n'
    assert shrunk(text) == "count = [1, 2]\nn = 40\nseed = 1  # why\n"


@pytest.mark.parametrize("saved_as", ["G1.txt", "G1"])
def test_any_data_folder_can_be_named_in_a_sweep_file(tmp_path, saved_as):
    (data := tmp_path / 'd\\a"ta é 😀').mkdir()
    (data / saved_as).touch()
    written = tomllib.loads(needs.with_paths('graph = "G1.txt"', data))
    assert written == {"graph": str(data / saved_as)}


def test_the_manual_has_a_verdict_on_every_study():
    manual = (Path(__file__).parents[3] / "docs" / "studies.md").read_text(encoding="utf-8")
    assert [name for name in STUDIES if f"| `{name}` |" not in manual] == []
