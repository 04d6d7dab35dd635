"""Exported files, and stores at addresses."""

import functools
import http.server
import shutil
import threading
import zipfile
from pathlib import Path

import fsspec
import pytest
import xarray as xr

import wolfepack as wp

A = "a/sweep.zarr"
FIXTURES = Path(__file__).parents[1] / "store"


def assert_same(found, expected):
    found, expected = found.compute(), expected.compute()
    xr.testing.assert_identical(found, expected)
    types = [{name: v.dtype for name, v in ds.variables.items()} for ds in (found, expected)]
    assert types[0] == types[1]


@pytest.fixture
def server(project):
    """Serves the project's folder without listings. Paths that have `broken` in them fail."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            made.asked.append(self.path)
            self.send_error(503) if made.broken in self.path else super().do_GET()

        def list_directory(self, path):
            self.send_error(403)

        def log_message(self, *arguments):
            pass

    handler = functools.partial(Handler, directory=project.folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as made:
        made.url, made.broken, made.asked = f"http://127.0.0.1:{made.server_port}", "\0", []
        threading.Thread(target=made.serve_forever, args=[0.01]).start()
        yield made
        made.shutdown()


@pytest.mark.parametrize("file", ["out.nc", "out.zip"])
def test_an_exported_store_and_an_exported_selection_come_back_the_same(places, file):
    assert f"6 runs to {file}" in places("export", A, file).out
    assert_same(wp.open_results(file), ds := wp.open_results(A))
    some = ds.sel(a=[3, 0, 2], flag=True)
    assert wp.analysis.export(some, f"some-{file}") == 3
    assert_same(wp.open_results(f"some-{file}"), some)


def test_netcdf_opens_in_plain_xarray(places):
    places("export", A, "out.nc")
    with xr.open_dataset("out.nc", decode_times=False) as ds:
        run = ds.sel(a=2, flag=True).squeeze()
        assert (run.status.item(), run.f.item(), run.word.item()) == ("finished", 4, "éé")
        assert run.z.item() == (2, 2)


def test_text_that_netcdf_would_cut_short_is_refused(places):
    ds = places.results(A)
    ds.word[...] = "a\0b"
    with pytest.raises(wp.InputError, match="word has the character NUL"):
        wp.analysis.export(ds, "out.nc")
    assert sorted(path.name for path in Path().iterdir()) == ["a", "b"]


def test_the_zip_of_a_store_is_the_store_without_its_working_files(places):
    places.write(f"{A}/wolfepack/jobs/key.pem", "a secret")
    places("export", A, "out.zip")
    assert_same(wp.open_usage("out.zip"), wp.open_usage(A))
    with zipfile.ZipFile("out.zip") as archive:
        assert not [name for name in archive.namelist() if "jobs" in name or "state" in name]
        archive.extractall("a/again.zarr")
    assert (wp.run_folder("a/again.zarr", a=2, flag=True) / "note.txt").read_text() == "a is 2"
    assert "three is unlucky" in places("logs", "a/again.zarr").out
    assert "is what you are exporting" in places("export", "out.zip", "out.zip", expect=2).err


def test_a_store_opens_at_addresses_and_in_a_zip_of_its_folder(places, server):
    ds = places.results(A)
    remote = wp.open_results(f"{server.url}/{A}")
    assert not [path for path in server.asked if "/steps/c." in path]
    assert_same(remote, ds)
    shutil.make_archive("own", "zip", "a", "sweep.zarr")
    places("export", A, "out.nc")
    fsspec.filesystem("memory").put(A, memory := f"memory://{places.folder}", recursive=True)
    files = f"{server.url}/own.zip", f"{server.url}/out.nc?download=1"
    for address in (memory, "zip://sweep.zarr::own.zip", *files):
        xr.testing.assert_identical(wp.open_results(address).f.compute(), ds.f)


@pytest.mark.parametrize("fixture", ["format-1", "format-2-functions"])
def test_released_stores_open_at_an_address(project, server, fixture):
    shutil.copytree(FIXTURES / fixture, "a")
    assert_same(wp.open_results(f"{server.url}/{A}"), project.results(A))
    next(Path(A).glob("status/c.*")).unlink()
    with pytest.raises(wp.InputError, match=r"status/c.*is missing"):
        wp.open_results(f"{server.url}/{A}")


@pytest.mark.parametrize("name", ["status", "f"])
def test_an_unreachable_or_absent_chunk_is_an_error(places, server, name):
    server.broken = f"/{name}/c."
    with pytest.raises(wp.InputError, match=rf"{server.url}/{A}/{name}/c.*503"):
        wp.open_results(f"{server.url}/{A}").f.load()
    server.broken = "\0"
    next(Path(A).glob(f"{name}/c.*")).unlink()
    with pytest.raises(wp.InputError, match=rf"{server.url}/{A}/{name}/c.*is missing"):
        wp.open_results(f"{server.url}/{A}").f.load()


def test_a_store_without_its_inventory_is_warned_of_and_a_replaced_one_noticed(places, server):
    ds = wp.open_results(f"{server.url}/{A}")
    shutil.copytree("b/sweep.zarr", A, dirs_exist_ok=True)
    with pytest.raises(wp.InputError, match="has changed since it was opened"):
        ds.f.load()
    for path in (*Path(A).glob("status/c.*"), Path(A, "wolfepack/inventory.json")):
        path.unlink()
    with pytest.warns(match="may have been lost"):
        wp.open_results(f"{server.url}/{A}")


def test_what_is_no_store_is_named(project, server):
    project.write("text.nc", "hello")
    project.write("text.zip", "hello")
    xr.Dataset({"f": 1}).to_netcdf("other.nc")
    for address in ("text.nc", "text.zip", "other.nc", f"{server.url}/x.zarr", "nosuch://x"):
        assert address in project("report", address, expect=2).err


@pytest.mark.lengthy
def test_reports_of_an_address_a_file_and_a_selection(places, server):
    places("report", f"{server.url}/{A}")
    assert "three is unlucky" in Path("sweep.html").read_text()
    places("export", A, "out.nc")
    places("report", "out.nc")
    page = Path("out.html").read_text()
    assert "sweep of 6 runs" in page and "a = 0, 2, 3" in page
    assert "task=t a=3 flag=false start=0" in page
    some = wp.open_results(A).sel(task="t", a=[0, 2], flag=True, start=0)
    page = wp.analysis.report(some, "some.html", metric="f").read_text()
    assert "sweep of 2 runs" in page and "a = 0, 2<" in page and "Errors" not in page
