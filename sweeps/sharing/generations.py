"""Numbering anew the generations of several stores, so that each run keeps its revisions."""

from collections.abc import Sequence

from ..store.manifest import Manifest
from ..user.files import Owner

Revisions = dict[Owner, int]


def join_generations(manifest: Manifest, all_of: Sequence[Manifest]) -> list[list[int]]:
    """Give `manifest` the generations of all. Return the new numbers of each store's own."""
    joined = list[Revisions]()
    homes = [[_home(joined, _revisions(m, g)) for g in range(m.generation + 1)] for m in all_of]
    numbers = [[joined.index(home) for home in its] for its in homes]
    for side, entries in manifest.sides.items():
        for entry in entries:
            record, owner = entry.provenance, (side, entry.label)
            record.revisions = [next(each[owner] for each in joined if owner in each)]
            for revisions in joined[1:]:
                record.revisions.append(revisions.get(owner, record.revisions[-1]))
            theirs = ((its, m.entry(*owner)) for its, m in zip(numbers, all_of, strict=True))
            held = {its[g] for its, old in theirs if old for g in old.provenance.generations}
            record.generations = sorted(held)
    return numbers


def _revisions(manifest: Manifest, generation: int) -> Revisions:
    return {
        (side, entry.label): entry.provenance.revision_in(generation)
        for side, entries in manifest.sides.items()
        for entry in entries
    }


def _home(joined: list[Revisions], revisions: Revisions) -> Revisions:
    """Return the generation that agrees with `revisions`, or a new one in its place by age."""
    for each in joined:
        if all(each.get(owner, revision) == revision for owner, revision in revisions.items()):
            each.update(revisions)
            return each
    older = (any(r < revisions.get(owner, 0) for owner, r in each.items()) for each in joined)
    joined.insert(sum(older), revisions)
    return revisions
