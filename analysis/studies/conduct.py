"""Running one study into its folder."""

import warnings
from dataclasses import dataclass
from pathlib import Path

from ...cluster.errors import ClusterError
from ...problems.interface.errors import InputError
from ...sweeps.api import run
from ...sweeps.errors import SweepError
from ..cells import FAULTS, ended
from ..output import writing
from . import needs
from .figure import save_figure
from .outcome import Outcome
from .study import Results, Study, shipped


@dataclass(frozen=True)
class Request:
    out: Path
    quick: bool = False
    data: Path | None = None
    workers: int | None = None
    cluster: str | None = None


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
    # A run without the data says nothing against an earlier run with it.
    if outcome.state != "not run" or not Outcome.load(folder):
        try:
            outcome.save(folder)
        except InputError as error:
            outcome.state = "error"
            outcome.notes.append(str(error))
    return outcome


def _fill(outcome: Outcome, study: Study, request: Request, folder: Path) -> None:
    sweeps, suffix = study.sweeps(request.quick), "-quick" * request.quick
    if missing := needs.missing_files("\n".join(sweeps.values()), request.data):
        outcome.state, outcome.notes = "not run", missing
        return
    files = {}
    for part, text in sweeps.items():
        name = f"{study.stem(part)}{suffix}.toml"
        if needs.lacks_gmpy2(text):
            outcome.notes.append(
                f'{name} was not run. It needs pip install "wolfepack[precision]".'
            )
            continue
        files[part] = folder / name
        outcome.sweeps.append(name)
        _write(folder / name, needs.with_paths(text, request.data))
        for module in needs.python_files(text):
            _write(folder / module, shipped(module))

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
    save_figure(study, results, folder / (figure := f"{study.name}{suffix}.png"))
    outcome.figure = figure


def _write(path: Path, text: str) -> None:
    with writing(path) as file:
        file.write(text.encode())
