"""The command that runs the papers' studies."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .. import sweeps
from ..sweeps.wording import duration
from .arguments import Cluster, Workers
from .output import complain, say

if TYPE_CHECKING:
    from ..analysis.studies.conduct import Request
    from ..analysis.studies.outcome import Outcome


def reproduce(
    studies: Annotated[
        list[str] | None, typer.Argument(metavar="[STUDY]...", help="Which; by default, all.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Small sizes: minutes for all, instead of hours.")
    ] = False,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where G1.txt, G55.txt and covariance63.txt are."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write the stores, figures and index.")
    ] = Path("reproduction"),
    workers: Workers = None,
    cluster: Cluster = None,
    submit: Annotated[
        bool, typer.Option("--submit", help="Return at once. Repeat it later for the verdicts.")
    ] = False,
) -> None:
    """Run the papers' studies, and check their claims."""
    from ..analysis.studies import STUDIES
    from ..analysis.studies.conduct import Request, conduct
    from ..analysis.studies.index import write_index

    began, names = time.monotonic(), list(dict.fromkeys(studies or STUDIES))
    request = Request(out.expanduser(), quick, data and data.expanduser(), workers, cluster, submit)
    _prepare(names, request)
    outcomes = {}
    try:
        for name in names:
            say(f"{name}: {STUDIES[name].title} ({STUDIES[name].source})")
            outcomes[name] = conduct(STUDIES[name], request)
            _say_outcome(outcomes[name])
    except KeyboardInterrupt:
        complain("Interrupted. The finished runs are stored, and the same command goes on.")
        raise typer.Exit(130) from None
    finally:
        index = write_index(request.out)
    _say_summary(outcomes)
    say(f"It took {duration(time.monotonic() - began)}. Figures and verdicts: {index}")
    if any(outcome.failed for outcome in outcomes.values()):
        raise typer.Exit(1)


def _prepare(names: list[str], request: "Request") -> None:
    """Check every study's input before any is run, and make the folder for their output."""
    from ..analysis.output import spare_other_page
    from ..analysis.studies import STUDIES
    from ..analysis.studies.conduct import check
    from ..analysis.studies.index import INDEX
    from ..base.errors import InputError, Mistakes, unknown
    from ..cluster import preflight

    mistakes = Mistakes()
    for name in names:
        with mistakes.at():
            if name not in STUDIES:
                raise InputError(unknown("study", name, STUDIES))
            check(STUDIES[name], request)
    with mistakes.at():
        spare_other_page(request.out / INDEX)
    if request.data and not request.data.is_dir():
        mistakes.add(f"--data {request.data}: is not a folder. Name the one that holds the files.")
    mistakes.raise_any()
    if profile := sweeps.Backend.of(request.workers, request.cluster or None).profile:
        preflight(profile)
    try:
        request.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"--out {request.out}: cannot be made a folder ({error.strerror}). Name another."
        ) from None


def _say_outcome(outcome: "Outcome") -> None:
    for claim in outcome.claims:
        say(f"  {'holds' if claim.holds else 'FAILS'}  {claim.statement}")
        say(f"           paper: {claim.paper}; ours: {claim.ours}")
    if outcome.state != "ran":
        say(f"  {outcome.state}")
    for line in "\n".join(outcome.notes).splitlines():
        say(f"  {line}")
    say()


def _say_summary(outcomes: dict[str, "Outcome"]) -> None:
    claims = [claim for outcome in outcomes.values() for claim in outcome.claims]
    if claims:
        say(f"{sum(claim.holds for claim in claims)} of {len(claims)} claims hold.")
    for heading, names in {
        "A claim fails in": [n for n, o in outcomes.items() if o.state == "ran" and o.failed],
        "Stopped by an error": [n for n, o in outcomes.items() if o.state == "error"],
        "Not run": [n for n, o in outcomes.items() if o.state == "not run"],
        "Under way (repeat this command for the verdicts)": [
            n for n, o in outcomes.items() if o.state == "submitted"
        ],
    }.items():
        if names:
            say(f"{heading}: {', '.join(names)}.")
