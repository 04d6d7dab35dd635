"""How far a sweep has come, for people: in a terminal, on a page, or from another shell."""

from .following import REPORTED, cancel, failure_groups, job_logs, status
from .summary import Outcome, summarise
from .terminal import Terminal

__all__ = [
    "REPORTED",
    "Outcome",
    "Terminal",
    "cancel",
    "failure_groups",
    "job_logs",
    "status",
    "summarise",
]
