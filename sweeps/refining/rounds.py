"""Going from one round of a sweep to the next."""

import math
from copy import deepcopy
from dataclasses import asdict, replace
from typing import Any

from ..errors import SweepError
from ..planning.building import save_growth
from ..planning.dependents import settle_needs
from ..planning.plan import Plan
from ..planning.planner import planned_with
from ..planning.prepare import planned_growth
from ..spec.needs import needs_of
from ..spec.refinement import Refinement
from ..store.writable import WritableStore
from .goal import Answer, Wish
from .questions import Asked, Questions

_FEWEST_ROUNDS = 20  # By default, a round is not made larger than this share of max_runs.


def is_open(plan: Plan, store: WritableStore) -> bool:
    """Whether more runs may be added, once those of `plan` are made. A pilot gets none."""
    return bool(plan.refinement and not (plan.refinement.is_over or store.manifest.only))


def next_round(plan: Plan, store: WritableStore) -> Plan:
    """Answer the sweep's questions from a store in which no run is due, and make the next due.

    If there are no next runs, the refinement of the plan that is returned `is_over`.
    """
    assert plan.refinement
    questions = Questions(plan, store)
    asked = list(questions)
    answers = [each.goal.answer() if each.goal.samples else _unanswered() for each in asked]
    refinement = replace(plan.refinement, answers=list(map(_stated, asked, answers)))
    still_open = [
        each for each, a in zip(asked, answers, strict=True) if each.goal.samples and not a.settled
    ]
    following = plan
    if wishes := _wishes(plan, still_open, sum(sample.runs for sample in questions.settings)):
        refinement = _granted(wishes, plan, questions, refinement)
        following = planned_with(plan.sweep, plan.threads, store.path, refinement)
    # A ``where`` may have left out all that was wished for.
    if _total(following) <= _total(plan):
        over = replace(plan.refinement, answers=refinement.answers, is_over=True)
        following = replace(plan, refinement=over)
    growth = planned_growth(following, store.path)
    for change in growth.changes:
        raise SweepError(f"{change.what} That was while the sweep ran, so it has stopped.")
    store.enlarge(growth.new)
    save_growth(store.writer, growth)
    settle_needs(store, (), lambda _: None)
    return following


def _total(plan: Plan) -> int:
    return sum(int(counts.sum()) for counts in plan.counts.values())


def _unanswered() -> Answer:
    return Answer(note="no run has given the metric")


def _stated(asked: Asked, answer: Answer) -> dict[str, Any]:
    runs = sum(sample.runs for sample in asked.samples)
    failed = runs - sum(len(sample.values) for sample in asked.samples)
    return asdict(answer) | {"labels": asked.labels, "runs": runs, "failed": failed}


def _wishes(plan: Plan, still_open: list[Asked], made: int) -> list[Wish]:
    """Share out the runs of the next round. Their number never depends on the slots or the jobs."""
    question = plan.sweep.question
    assert question
    listed = sum(table.size - len(table.added) for table in plan.tables) * plan.first_count
    least = question.min_round or min(listed, math.ceil(question.max_runs / _FEWEST_ROUNDS))
    left, found = question.max_runs - made, list[Wish]()
    for number, asked in enumerate(still_open):
        if (most := math.ceil(left / (len(still_open) - number))) > 0:
            found += (wishes := asked.goal.wishes(math.ceil(least / len(still_open)), most))
            left -= sum(wish.cost for wish in wishes)
    return found


def _granted(
    wishes: list[Wish], plan: Plan, questions: Questions, refinement: Refinement
) -> Refinement:
    """Return `refinement` with the rows and the starts that `wishes` ask for."""
    rows, counts = deepcopy(refinement.rows), dict(refinement.counts)
    needed = {need.label for table in plan.tables for need in needs_of(table).values()}
    for wish in wishes:
        setting = questions.settings[wish.sample]
        changes = {questions.keys[name]: value for name, value in (wish.changes or {}).items()}
        options = []
        for table, given in zip(plan.tables_of(setting.labels), setting.options, strict=True):
            new = {key: value for (side, key), value in changes.items() if side == table.side}
            options.append(given | new)
            # The tables that it needs must have the new value too, if they have its option.
            for each in (table, *(t for t in plan.tables if t.label in needed)) if new else ():
                for factor in plan.before_where.get(each.owner, each).factors:
                    if new.keys() <= factor.keys():
                        added = rows.setdefault(each.side, {}).setdefault(each.label, [])
                        if (row := {key: options[-1].get(key) for key in factor}) not in added:
                            added.append(row)
        key = setting._replace(options=tuple(options)).key
        counts[key] = max(counts.get(key, 0), wish.runs)
    return replace(refinement, rows=rows, counts=counts)
