import tomllib
from importlib import resources
from pathlib import Path

import pytest

from wolfepack.analysis.studies import STUDIES, public_data
from wolfepack.analysis.studies.study import MAIN, quick_version
from wolfepack.sweeps import load_sweep

FILES = resources.files("wolfepack.analysis.studies") / "sweep_files"


def test_every_sweep_file_belongs_to_one_of_the_22_studies():
    used = [f"{s.stem(suffix)}.toml" for s in STUDIES.values() for suffix in s.sweeps(quick=False)]
    assert sorted(used) == sorted(file.name for file in Path(FILES).rglob("*.toml"))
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
    assert quick_version(text) == "count = [1, 2]\nn = 40\nseed = 1  # why\n"


@pytest.mark.parametrize("name", public_data.PUBLIC_FILES)
def test_a_public_file_is_known_however_it_is_saved(tmp_path, name):
    if not (original := Path(__file__).parents[4] / "shared" / "data" / name).is_file():
        pytest.skip(f"{original} is absent")
    lines = [
        " ".join(f"{float(x):g}" for x in row.split()) for row in original.read_text().split("\n")
    ]
    (tmp_path / original.stem).write_text("\n".join(lines), "utf-8-sig", newline="\r\n")
    public_data.verify(name, public_data.find(name, tmp_path))


def test_the_manual_has_a_verdict_on_every_study():
    manual = (Path(__file__).parents[3] / "docs" / "studies.md").read_text(encoding="utf-8")
    assert [name for name in STUDIES if f"| `{name}` |" not in manual] == []
