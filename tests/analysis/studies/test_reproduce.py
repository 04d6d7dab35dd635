import shutil
import sys
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import wolfepack as wp
from wolfepack.analysis.studies import STUDIES, conduct, public_data
from wolfepack.analysis.studies.claims import Claim
from wolfepack.analysis.studies.outcome import Outcome
from wolfepack.analysis.studies.study import MAIN, Study
from wolfepack.cli import app

NAME = "conditioning-rate"


def reproduce(out, *arguments):
    return CliRunner().invoke(app, ["reproduce", "--workers=1", f"--out={out}", *arguments])


def index(out):
    return (out / "index.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """A folder in which one study has been run, so that it need only be resumed."""
    folder = tmp_path_factory.mktemp("studies") / "new folder"
    result = reproduce(folder, NAME, "--quick")
    assert result.exit_code == 0, result.output
    assert (
        "holds  Median rate at a = 1, 0.1, 0.001\n           paper: rises; ours: 0.5"
        in result.output
    )
    return folder


def test_a_study_leaves_the_sweep_that_was_run_with_its_store_and_figure(out):
    stem = out / NAME / f"{NAME}-quick"
    assert "count = 20\n" in stem.with_suffix(".toml").read_text()
    assert wp.open_results(stem.with_suffix(".zarr")).sizes["start"] == 20
    assert stem.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert not (out / NAME / f"{NAME}.zarr").exists()
    assert 'src="data:image/png' in index(out)


def test_a_failed_claim_is_reported_as_text_and_nothing_is_run_again(out, monkeypatch):
    store = out / NAME / f"{NAME}-quick.zarr"
    before = wp.open_results(store)["seconds"].load()
    failing = [Claim("<b>", "1", "2", False)]
    changed = replace(
        STUDIES[NAME], claims=lambda _: iter(failing), draw=lambda _, panel: panel("")
    )
    monkeypatch.setitem(STUDIES, NAME, changed)
    result = reproduce(out, NAME, "--quick")
    assert result.exit_code == 1
    assert "FAILS  <b>" in result.output
    assert f"A claim fails in: {NAME}." in result.output
    assert "&lt;b&gt;" in index(out)
    assert wp.open_results(store)["seconds"].equals(before)


def test_a_study_that_breaks_or_lacks_its_data_does_not_stop_the_next(out):
    (out / "max-affine").write_text("a file in the folder's place")
    result = reproduce(out, "max-affine", "eigenvalue-product", NAME, "--quick")
    assert result.exit_code == 1
    assert "2 of 2 claims hold.\nStopped by an error: max-affine.\nNot run: eig" in result.output


@pytest.mark.lengthy
def test_a_submitted_study_gives_its_verdicts_when_the_command_is_repeated(tmp_path):
    result = reproduce(tmp_path, NAME, "--quick", "--submit")
    assert f"Under way (repeat this command for the verdicts): {NAME}." in result.output
    assert reproduce(tmp_path, NAME, "--quick", "--submit").exit_code == 0
    wp.attach(tmp_path / NAME / f"{NAME}-quick.zarr").wait(progress=False)
    assert "2 of 2 claims hold." in reproduce(tmp_path, NAME, "--quick", "--submit").output


@pytest.fixture
def triangle(tmp_path, monkeypatch):
    """A folder whose G1, a triangle, passes for the published one."""
    (data := tmp_path / "data").mkdir()
    (data / "G1").write_text("3 3\n1 2 1\n2 3 1\n1 3 1\n")
    known = public_data.PUBLIC_FILES["G1.txt"]._replace(
        checksum=public_data.checksum(data / "G1", True)
    )
    monkeypatch.setitem(public_data.PUBLIC_FILES, "G1.txt", known)
    return data


@pytest.mark.parametrize("text", ["", "3 3\n1 2 1\n", "<html>404", "3 3\n1 2 1\n2 3 1\n1 3 2\n"])
def test_damaged_or_other_data_is_refused_before_any_study_runs(triangle, tmp_path, text):
    (triangle / "G1").write_text(text)
    error = reproduce(tmp_path / "out", NAME, "max-cut", f"--data={triangle}").exception
    assert isinstance(error, wp.InputError)
    assert str(error).startswith(str(triangle / "G1"))
    assert "Download https://" in str(error)
    assert not (tmp_path / "out").exists()


def test_results_do_not_depend_on_where_the_data_was(triangle, tmp_path, monkeypatch):
    sweep = '[problem]\nname = "max_cut"\ngraph = "G1.txt"\n[solver]\nname = "bfgs"\n'
    monkeypatch.setattr(Study, "sweeps", lambda study, quick: {MAIN: sweep})
    bare = replace(STUDIES["max-cut"], claims=lambda _: iter([]), draw=lambda _, panel: panel(""))
    monkeypatch.setitem(STUDIES, "max-cut", bare)
    assert reproduce(tmp_path, "max-cut", f"--data={triangle}").exit_code == 0
    before = wp.open_results(store := tmp_path / "max-cut" / "max-cut.zarr").load()
    assert before.f.item() == pytest.approx(9 / 4, rel=1e-4)  # three unit vectors at 120°
    for arguments in ([f"--data={triangle.rename(tmp_path / 'moved')}"], []):
        result = reproduce(tmp_path, "max-cut", *arguments)
        assert (result.exit_code, "Not run" in result.output) == (0, False)
        assert wp.open_results(store).seconds.equals(before.seconds)


def test_a_users_change_to_a_study_is_neither_overwritten_nor_judged(out, tmp_path):
    file = shutil.copytree(out / NAME, tmp_path / NAME) / f"{NAME}-quick.toml"
    file.write_text(changed := file.read_text().replace("count = 20", "count = 10"))
    assert "differs from the study's own" in str(reproduce(tmp_path, NAME, "--quick").exception)
    assert file.read_text() == changed
    wp.run(file, file.with_suffix(".zarr"), workers=1, progress=False)
    file.unlink()
    assert "holds another sweep" in str(reproduce(tmp_path, NAME, "--quick").exception)


def test_a_users_own_index_page_is_spared(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    assert "not a page that wolfepack wrote" in str(reproduce(tmp_path, "max-cut").exception)
    assert index(tmp_path) == "mine"


def test_without_its_files_a_study_says_where_to_get_them_and_is_no_failure(tmp_path, triangle):
    result = reproduce(tmp_path, "max-cut", f"--data={triangle}")
    assert result.exit_code == 0
    assert "https://web.stanford.edu/~yyye/yyye/Gset/G55" in result.output
    assert "G1.txt" not in result.output
    assert "not run" in index(tmp_path)


def test_a_run_without_the_data_keeps_the_verdicts_of_one_with_it(tmp_path):
    (folder := tmp_path / "max-cut").mkdir()
    Outcome(False, claims=[Claim("", "", "", True)]).save(folder)
    assert "Not run: max-cut." in reproduce(tmp_path, "max-cut").output
    assert "1 of 1 hold" in index(tmp_path)


@pytest.mark.parametrize("saved", [b"", b"[]", b'{"claims": 1}', b"\xff", b'{"claims": []}'])
def test_damaged_verdicts_count_as_none(tmp_path, saved):
    (tmp_path / "verdicts.json").write_bytes(saved)
    assert Outcome.load(tmp_path) is None


def test_bad_input_is_refused_before_anything_is_written(tmp_path):
    error = reproduce(tmp_path / "out", "max_cut", f"--data={tmp_path}/none").exception
    assert isinstance(error, wp.InputError)
    assert 'Did you mean "max-cut"?' in str(error)
    assert "is not a folder" in str(error)
    assert not (tmp_path / "out").exists()


def test_without_gmpy2_only_the_sweeps_in_extended_precision_are_left_out(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmpy2", None)
    sweeps = [(s.stem(p), text) for s in STUDIES.values() for p, text in s.sweeps(False).items()]
    left_out = [stem for stem, text in sweeps if conduct.lacks_gmpy2(text)]
    assert left_out == ["spurious-limits-precise", "clarke-points-precise"]


@pytest.mark.cluster
def test_a_study_on_slurm_has_the_results_of_a_local_one(out, slurm, tmp_path):
    profile = tmp_path / "site.toml"
    keys = 'scheduler = "slurm"', "cores = 1", 'memory = "1GiB"', 'walltime = "10min"'
    profile.write_text("\n".join([*keys, "max_jobs = 1", 'host = "127.0.0.1"']))
    arguments = ["reproduce", NAME, "--quick", f"--out={tmp_path}", f"--cluster={profile}"]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    store = f"{NAME}/{NAME}-quick.zarr"
    assert list((tmp_path / store).rglob("*.log"))
    assert wp.open_results(tmp_path / store)["f"].equals(wp.open_results(out / store)["f"])
