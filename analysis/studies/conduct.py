"""Running one study into its folder."""

import tomllib
import warnings
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from shlex import quote

from ...base.errors import InputError, Mistakes
from ...cluster import ClusterError
from ...sweeps import read_manifest
from ...sweeps.api import attach, run, submit
from ...sweeps.comparing import FAULTS
from ...sweeps.errors import SweepError
from ..cells import ended
from ..output import writing
from . import public_data
from .figure import save_figure
from .outcome import Outcome
from .study import MAIN, Results, Study


@dataclass(frozen=True)
class Request:
    """The options of `wolfepack reproduce`."""

    out: Path
    quick: bool = False
    data: Path | None = None
    workers: int | None = None
    cluster: str | None = None
    submit: bool = False


def check(study: Study, request: Request) -> None:
    """Refuse wrong data, and a folder in which someone has made the study into another sweep."""
    folder, mistakes = request.out / study.name, Mistakes()
    mend = "Move it out of the folder, or name another --out."
    for suffix, text in study.sweeps(request.quick).items():
        file = _sweep_file(study, suffix, request)
        with suppress(OSError):
            if not _same_sweep(file.read_text(encoding="utf-8-sig", errors="replace"), text):
                mistakes.add(f"{file}: differs from the study's own sweep. {mend}")
        with suppress(InputError, OSError):  # no store yet, or one whose fault `run` will explain
            if not _same_sweep(read_manifest(store := file.with_suffix(".zarr")).sweep, text):
                mistakes.add(f"{store}: holds another sweep than the study's own. {mend}")
    for module, code in study.files(".py").items():
        with suppress(OSError):
            if (folder / module).read_text(encoding="utf-8-sig", errors="replace") != code:
                mistakes.add(f"{folder / module}: differs from the study's own. {mend}")
    for name, path in _data(study, request).items():
        if path:
            with mistakes.at():
                public_data.verify(name, path)
    mistakes.raise_any()


def _sweep_file(study: Study, suffix: str, request: Request) -> Path:
    ending = "-quick.toml" if request.quick else ".toml"
    return request.out / study.name / (study.stem(suffix) + ending)


def lacks_gmpy2(sweep: str) -> bool:
    """Tell whether the sweep asks for extended precision while gmpy2 is not installed."""
    solvers = tomllib.loads(sweep)["solver"]
    extended = any("precision" in s for s in (solvers if isinstance(solvers, list) else [solvers]))
    return extended and find_spec("gmpy2") is None


def _same_sweep(found: str, ours: str) -> bool:
    """Tell whether two sweep files have the same keys and values, whatever their comments."""
    try:
        return tomllib.loads(found) == tomllib.loads(ours)
    except tomllib.TOMLDecodeError:
        return False


def _data(study: Study, request: Request) -> dict[str, Path | None]:
    """Find each public file that the study reads. A copy in its folder wins over --data."""
    names = public_data.public_files("\n".join(study.sweeps(request.quick).values()))
    return {name: public_data.find(name, request.out / study.name, request.data) for name in names}


def conduct(study: Study, request: Request) -> Outcome:
    """Run or resume the study's sweeps, judge its claims and draw its figure.

    Whatever goes wrong is in the outcome, so that the next study can still be run.
    """
    folder, outcome = request.out / study.name, Outcome(request.quick)
    try:
        folder.mkdir(exist_ok=True)
        _run_and_judge(outcome, study, request, folder)
    except Exception as error:
        expected = isinstance(error, InputError | SweepError | ClusterError | OSError)
        outcome.state = "error"
        outcome.notes.append(str(error) if expected else f"{type(error).__name__}: {error}")
    # A study that was not run, or is still running, says nothing against an earlier verdict.
    if outcome.state in ("ran", "error") or not Outcome.load(folder):
        try:
            outcome.save(folder)
        except InputError as error:
            outcome.state = "error"
            outcome.notes.append(str(error))
    return outcome


def _run_and_judge(outcome: Outcome, study: Study, request: Request, folder: Path) -> None:
    """Do the work of `conduct`, and write what happens into `outcome`."""
    data = _data(study, request)
    if missing := [name for name, path in data.items() if not path]:
        outcome.state = "not run"
        outcome.notes = [f"It needs {n}. {public_data.advice(n, request.data)}" for n in missing]
        return
    # The data is copied. If the sweep named a path in --data, moving that folder would count as a
    # change, and hours of results would be recomputed.
    for name, path in data.items():
        assert path is not None
        _write_if_absent(folder / name, path.read_bytes())
    files = {}
    for suffix, text in study.sweeps(request.quick).items():
        file = _sweep_file(study, suffix, request)
        if lacks_gmpy2(text):
            outcome.notes.append(
                f'{file.name} was not run. It needs pip install "wolfepack[precision]".'
            )
            continue
        files[suffix] = file
        outcome.sweeps.append(file.name)
        _write_if_absent(file, text.encode())
    for module, code in study.files(".py").items():
        _write_if_absent(folder / module, code.encode())

    if request.submit and (waiting := [f for f in files.values() if _submitted(f, request)]):
        outcome.state = "submitted"
        outcome.notes += [f"wolfepack status {quote(str(f.with_suffix('.zarr')))}" for f in waiting]
        return
    results = Results(request.quick)
    for suffix, file in files.items():
        store = results.stores[suffix] = file.with_suffix(".zarr")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* runs failed")
            ds = results[suffix] = run(
                file,
                store,
                workers=request.workers,
                cluster=request.cluster,
                retry=True,
                on_change="recompute",
                progress=not request.quick or request.cluster is not None,
            )
        if ended(ds, FAULTS).any():
            raise SweepError(f"Some runs raised or crashed. `wolfepack logs {store}` shows why.")
    outcome.claims.extend(study.claims(results))
    save_figure(study, results, figure := files[MAIN].with_suffix(".png"))
    outcome.figure = figure.name


def _submitted(file: Path, request: Request) -> bool:
    """Submit the sweep unless it is under way already. Return False if it has finished."""
    store = file.with_suffix(".zarr")
    with suppress(InputError):  # no store yet
        if attach(store).status()["state"] in ("queued", "running"):
            return True
    workers, cluster = request.workers, request.cluster
    sweep = submit(file, store, workers=workers, cluster=cluster, on_change="recompute")
    return bool(sweep.status()["state"] != "finished")


def _write_if_absent(path: Path, content: bytes) -> None:
    """Write a file of the study, unless it exists. `check` has compared an existing one."""
    if not path.is_file():
        with writing(path) as file:
            file.write(content)
