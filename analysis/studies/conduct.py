"""Running one study into its folder."""

import tomllib
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from shlex import quote

from ...base.errors import InputError, Mistakes
from ...cluster import ClusterError
from ...sweeps import read_manifest
from ...sweeps.api import attach, run, submit
from ...sweeps.errors import SweepError
from ..cells import FAULTS, ended
from ..output import writing
from . import needs
from .figure import save_figure
from .outcome import Outcome
from .study import MAIN, Results, Study, shipped


@dataclass(frozen=True)
class Request:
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
    for part, text in study.sweeps(request.quick).items():
        file = _sweep_file(study, part, request)
        with suppress(OSError):
            if not _same_sweep(file.read_text(encoding="utf-8-sig", errors="replace"), text):
                mistakes.add(f"{file}: differs from the study's own sweep. {mend}")
        with suppress(InputError, OSError):  # no store yet, or one whose fault `run` will explain
            if not _same_sweep(read_manifest(store := file.with_suffix(".zarr")).sweep, text):
                mistakes.add(f"{store}: holds another sweep than the study's own. {mend}")
        for module in needs.python_files(text):
            with suppress(OSError):
                found = (folder / module).read_text(encoding="utf-8-sig", errors="replace")
                if found != shipped(module):
                    mistakes.add(f"{folder / module}: differs from the study's own. {mend}")
    for name, path in _data(study, request).items():
        if path:
            with mistakes.at():
                needs.verify(name, path)
    mistakes.raise_any()


def _sweep_file(study: Study, part: str, request: Request) -> Path:
    return request.out / study.name / f"{study.stem(part)}{'-quick' * request.quick}.toml"


def _same_sweep(found: str, ours: str) -> bool:
    try:
        return tomllib.loads(found) == tomllib.loads(ours)
    except tomllib.TOMLDecodeError:
        return False


def _data(study: Study, request: Request) -> dict[str, Path | None]:
    """Where each public file is. The copy that an earlier run made comes first."""
    names = needs.public_files("\n".join(study.sweeps(request.quick).values()))
    return {name: needs.find(name, request.out / study.name, request.data) for name in names}


def conduct(study: Study, request: Request) -> Outcome:
    """Run or resume the study's sweeps, judge its claims and draw its figure.

    Whatever goes wrong is in the outcome, so that the next study can still be run.
    """
    folder, outcome = request.out / study.name, Outcome(request.quick)
    try:
        folder.mkdir(exist_ok=True)
        _fill(outcome, study, request, folder)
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


def _fill(outcome: Outcome, study: Study, request: Request, folder: Path) -> None:
    data = _data(study, request)
    if missing := [name for name, path in data.items() if not path]:
        outcome.state = "not run"
        outcome.notes = [f"It needs {name}. {needs.advice(name, request.data)}" for name in missing]
        return
    # A path in the sweep would tie hours of results to the place where --data was that day.
    for name, path in data.items():
        assert path is not None
        _provide(folder / name, path.read_bytes())
    files = {}
    for part, text in study.sweeps(request.quick).items():
        file = _sweep_file(study, part, request)
        if needs.lacks_gmpy2(text):
            outcome.notes.append(
                f'{file.name} was not run. It needs pip install "wolfepack[precision]".'
            )
            continue
        files[part] = file
        outcome.sweeps.append(file.name)
        _provide(file, text.encode())
        for module in needs.python_files(text):
            _provide(folder / module, shipped(module).encode())

    if request.submit and (waiting := [f for f in files.values() if _submitted(f, request)]):
        outcome.state = "submitted"
        outcome.notes += [f"wolfepack status {quote(str(f.with_suffix('.zarr')))}" for f in waiting]
        return
    results = Results(request.quick)
    for part, file in files.items():
        store = results.stores[part] = file.with_suffix(".zarr")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* runs failed")
            ds = results.datasets[part] = run(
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
    """See that the sweep is under way. False if it has finished."""
    store = file.with_suffix(".zarr")
    with suppress(InputError):  # no store yet
        if attach(store).status()["state"] in ("queued", "running"):
            return True
    workers, cluster = request.workers, request.cluster
    sweep = submit(file, store, workers=workers, cluster=cluster, on_change="recompute")
    return bool(sweep.status()["state"] != "finished")


def _provide(path: Path, content: bytes) -> None:
    """One that is there already has passed `check`."""
    if not path.is_file():
        with writing(path) as file:
            file.write(content)
