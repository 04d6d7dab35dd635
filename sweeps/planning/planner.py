"""Checking everything about a sweep, which gives its plan."""

import base64
import itertools
import pickle
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...base.errors import InputError, Mistakes, unknown
from ...base.repeats import Repeats
from ...source import source_hash
from ..runs.checking import check_declared
from ..runs.findings import Assessment, Checked, Recording
from ..runs.registry import kind_for_sections, kind_of
from ..spec.refinement import Refinement
from ..spec.sweep import Sweep
from ..spec.table import Table, labels_of
from ..spec.values import digest
from ..store.manifest import read_manifest
from ..store.swap import is_vacant
from ..user.files import file_key, key_hash
from ..worker.forking import fork_servers_kept
from ..worker.messages import Setup
from .additions import first_count, with_counts
from .choosing import Choice, choose
from .linking import linked, with_matching, with_warm_starts
from .plan import RUNNER_BYTES, Plan
from .prepare import planned_growth
from .resources import ResourcesBySetting, formula_of, resources_by_setting
from .surveyor import surveyor


@fork_servers_kept()
def make_plan(
    sweep: Sweep,
    threads: int = 1,
    store: Path | None = None,
    assessed: Mapping[str, str] | None = None,
) -> Plan:
    """Check everything about `sweep`, and raise one `InputError` with all that is wrong.

    `store` matters if it holds a Latin sample that is to be extended, or rounds of the sweep's
    [refine]. `assessed` is what `assessments_to_keep` gave for an earlier plan.
    """
    if not sweep.question:
        return planned_with(sweep, threads, store, None, assessed)
    fresh = Refinement(sweep.question.subject)
    stored = read_manifest(store).refinement if store and not is_vacant(store) else {}
    if store and stored.get("subject") == fresh.subject:
        resumed = replace(Refinement(**stored), is_over=False)
        plan = planned_with(sweep, threads, store, resumed, assessed)
        # Rounds that were chosen by outdated results are no longer the right ones.
        if all(change.limits for change in planned_growth(plan, store).changes):
            return plan
    return planned_with(sweep, threads, store, fresh, assessed)


def planned_with(
    sweep: Sweep,
    threads: int,
    store: Path | None,
    refinement: Refinement | None,
    assessed: Mapping[str, str] | None = None,
) -> Plan:
    """Make the plan of `sweep`, with the runs that any `refinement` has added."""
    mistakes, kind = Mistakes(), kind_for_sections(sweep.sides)
    for message in sweep.mistakes:
        mistakes.add(message)
    if not (isinstance(threads, int) and threads > 0):
        raise InputError(f"threads = {threads}: should be a whole number, at least 1.")
    starts: Repeats = kind.read_starts({})
    with mistakes.at(f"{sweep.origin}, [start]"):
        starts = kind.read_starts(sweep.start)
    listed_starts = first_count(sweep, starts.count)
    if refinement:
        starts = starts.model_copy(
            update={"count": max([listed_starts, *refinement.counts.values()])}
        )

    setup = Setup(sweep.folder, threads)
    choice = choose(_with_checked_stop(sweep, mistakes), setup, store, refinement, mistakes)
    if sum(map(len, choice.sides.values())) == sum(map(len, sweep.sides.values())):
        with mistakes.at():
            choice.sides = with_matching(with_warm_starts(choice.sides, sweep))
    sides: dict[str, list[Checked]] = {side: [] for side in sweep.sides}
    (first, *others), partners, assessments = sides, [], {}
    for table in (table for side in (*others, first) for table in choice.sides[side]):
        with mistakes.at(table.place), surveyor(table, setup) as ask:
            sides[table.side].append(checked := _checked(table, choice, ask))
            if table.side != first:
                partners.append(checked)
                continue
            found = _recalled(assessed, [checked, *partners], sweep.folder)
            masks = {key: mask for key, mask in choice.allowed.items() if key[0] == table.label}
            assessments[table.label] = found or ask(
                "assess", checked.table, partners, starts, masks
            )
            checked.files |= assessments[table.label].files

    for table in itertools.chain(*choice.sides.values()):
        with mistakes.at():
            formula_of(table)
    is_whole = len(assessments) + len(partners) == sum(map(len, sweep.sides.values()))
    recording = Recording()
    with mistakes.at(f"{sweep.origin}, [record]"):
        recording = kind.recording(
            sweep.record, partners, [*assessments.values()] if is_whole else None
        )
    mistakes.raise_any()

    plan = Plan(
        sweep, sides, starts, recording, threads, assessments, choice.before_where, choice.allowed
    )
    for checked in plan.checked:
        with mistakes.at(checked.table.place):
            _add_named_files(checked, starts, sweep.folder)
    for tables in plan.combinations():
        with mistakes.at():
            plan.resources[labels_of(tables)] = _resources(plan, tables)
    mistakes.raise_any()
    return linked(with_counts(plan, refinement, listed_starts) if refinement else plan)


def _add_named_files(checked: Checked, starts: Repeats, folder: Path) -> None:
    """Hash the files that the values of a table's options name, and note which runs use each."""
    mistakes = Mistakes()
    for named in kind_of(checked.table).files_by_value(checked.table, starts, folder):
        checked.uses.setdefault(key := file_key(named.path, folder), []).append(named.values)
        if named.is_input:
            if (content := key_hash(key, folder)) is None:
                mistakes.add(f"{named.origin} cannot be read.")
            checked.files.setdefault(key, content)
    mistakes.raise_any()


def assessments_to_keep(plan: Plan) -> dict[str, str]:
    """Return, for JSON, what spares a later `make_plan` the setting up of any run."""
    assessed, *others = plan.sides.values()
    return {
        _assessment_key([checked, *itertools.chain(*others)]): base64.b64encode(
            pickle.dumps(plan.assessments[checked.table.label])
        ).decode()
        for checked in assessed
    }


def _assessment_key(tables: list[Checked]) -> str:
    """Return a hash of all that can differ for one sweep's text, whose cases may be in a file."""
    return digest([source_hash(), *([each.table.label, each.table.axes] for each in tables)])


def _recalled(
    assessed: Mapping[str, str] | None, tables: list[Checked], folder: Path
) -> Assessment | None:
    if not (assessed and (kept := assessed.get(_assessment_key(tables)))):
        return None
    found: Assessment = pickle.loads(base64.b64decode(kept))
    is_current = all(key_hash(file, folder) == then for file, then in found.files.items())
    return found if is_current else None


def _resources(plan: Plan, tables: tuple[Table, ...]) -> ResourcesBySetting:
    """Return what the runs of a combination need, with any stated memory raised to our estimate."""
    labels, defaults = labels_of(tables), {c.table.owner: c.defaults for c in plan.checked}
    if plan.is_refused(labels):
        return ResourcesBySetting([])
    found = resources_by_setting(
        tables, plan.allowed.get(labels), defaults.__getitem__, plan.threads
    )
    settings, sizes = plan.estimate(labels).arrays()
    for number, need in enumerate(found.distinct):
        if need.memory:
            estimate = RUNNER_BYTES + int(sizes[found.of(settings) == number].max(initial=0))
            found.distinct[number] = need._replace(memory=max(need.memory, estimate))
    return found


def _checked(table: Table, choice: Choice, ask: Callable[..., Any]) -> Checked:
    """A built-in that makes no run may have impossible values, so only its keys are checked."""
    if (declared := choice.idle.get(table.owner)) and declared.is_built_in:
        if strangers := table.keys - declared.defaults.keys():
            raise InputError(*(unknown("option", key, declared.defaults) for key in strangers))
        return Checked(table, declared.defaults, is_built_in=True)
    checked: Checked = ask("check", table)
    return checked


def _with_checked_stop(sweep: Sweep, mistakes: Mistakes) -> Sweep:
    """Check [stop] by itself, and take it out of the tables if it is wrong.

    So a mistake there is reported once, and in its own place.
    """
    stop = sweep.stop
    with mistakes.at(stop.place):
        check_declared(stop, kind_for_sections(sweep.sides).stop, stop.keys)
        return sweep
    tables = [table.without(stop.keys) for table in sweep.sides[stop.side]]
    return replace(sweep, sides=sweep.sides | {stop.side: tables}, stop=stop.without(stop.keys))
