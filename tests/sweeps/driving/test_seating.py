"""Sharing out the nodes of an allocation, and the slots of jobs."""

from types import SimpleNamespace

from wolfepack.cluster import Node
from wolfepack.sweeps.driving.seating import Seating
from wolfepack.sweeps.spec.resources import Resources

A, B, C = Node("a", 4, 110, 10, "at a"), Node("b", 4, 50, 10, "at b"), Node("c", 2, 50, 10, "at c")


def take(seating, number, memory=1, threads=1, ranks=0):
    seats = seating.find(Resources(threads=threads, ranks=ranks), memory, seating.nodes)
    seating.take(number, seats)
    return {seat.node.name: seat.ranks for seat in seats}


def test_small_runs_leave_room_for_large_ones_and_no_node_is_overfilled():
    seating = Seating([A, B, C])
    assert [*take(seating, 1), *take(seating, 2), *take(seating, 3, memory=60)] == ["c", "c", "a"]
    assert not take(seating, 4, memory=60)
    assert list(take(seating, 5, threads=4)) == ["b"]
    assert not take(seating, 6, threads=4)
    seating.release(3)
    assert list(take(seating, 7, memory=100, threads=4)) == ["a"]


def test_ranks_span_only_idle_nodes_and_only_if_no_node_could_hold_them():
    seating = Seating([A, B, C])
    assert take(seating, 1, ranks=3) == {"a": 3}
    assert not take(seating, 2, ranks=7)
    assert take(seating, 3, ranks=5) == {"b": 4, "c": 1}
    assert not take(seating, 4, threads=2)
    assert take(Seating([A, B, C]), 1, memory=160, ranks=4) == {"a": 2, "b": 1, "c": 1}


def test_a_run_that_loses_a_node_is_ended():
    nodes, seating = [A, C], Seating([A, B, C])
    take(seating, 1)
    take(seating, 2, ranks=8)
    pool = SimpleNamespace(nodes=nodes.copy, dismiss=lambda _: nodes.remove(A))
    assert seating.follow(pool) == [2]
    assert nodes == [C]
    assert [seating.release(number) for number in (1, 2)] == [True, False]


def test_two_jobs_on_one_node_are_counted_apart_and_a_run_takes_one_slot():
    jobs = [Node("a", 1, 100, 0, worker, "shape") for worker in ("first", "second")]
    seating = Seating(jobs)
    assert [len(take(seating, number, threads=8)) for number in (1, 2, 3)] == [1, 1, 0]
