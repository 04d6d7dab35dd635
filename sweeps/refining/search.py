"""Asking Optuna for new cases within the ranges of a sample.

Its study is made anew from the store's results for every round, so it has no state to lose.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

from ..spec.values import identity
from .goal import Sample, Wish

_TRIES = 20  # Among choices and whole numbers, so many known cases in a row end the asking.


@dataclass
class Search:
    """The settings that differ in the sampled options alone."""

    ranges: dict[str, dict[str, Any]]
    """The range or the choice of each sampled option, under its name in the Dataset."""
    samples: list[Sample]
    starts: int
    """The starts that a new case gets."""

    def propose(self, count: int, sign: int) -> list[Wish]:
        """Return up to `count` new cases, in which `sign` times the metric promises to be low."""
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            # Pending cases do not push the next ones away, which would spend a round on exploring.
            sampler = optuna.samplers.TPESampler(
                seed=len(self.samples), multivariate=True, constant_liar=False
            )
        study, space = optuna.create_study(sampler=sampler), self._space()
        known = {self._key(sample.options): sample for sample in self.samples}
        for sample in self.samples:
            if None not in (told := self._told(sample.options)).values():
                value = sign * sample.mean if sample.values.size and sample.is_sound else math.inf
                study.add_trial(optuna.create_trial(params=told, distributions=space, value=value))
        found, tries = dict[Any, Wish](), 0
        while len(found) < count and tries < _TRIES:
            case = self._case(study.ask(space).params)
            tries = tries + 1 if (key := self._key(case)) in known or key in found else 0
            if not tries:
                found[key] = Wish(self.samples[0], self.starts, case)
        return list(found.values())

    def _key(self, options: dict[str, Any]) -> Any:
        return identity([options[name] for name in self.ranges])

    def _space(self) -> dict[str, Any]:
        """Describe the ranges to Optuna, which gets a choice by its number."""
        from optuna import distributions

        found: dict[str, Any] = {}
        for name, given in self.ranges.items():
            if "choice" in given:
                found[name] = distributions.CategoricalDistribution(range(len(given["choice"])))
                continue
            low, high = sorted([given["from"], given["to"]])
            is_log = bool(given.get("log")) and low > 0
            if given["is_whole"]:
                found[name] = distributions.IntDistribution(int(low), int(high), log=is_log)
            else:
                found[name] = distributions.FloatDistribution(low, high, log=is_log)
        return found

    def _told(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return a case in Optuna's terms, with None for a value that the ranges no longer have."""
        found = {}
        for name, given in self.ranges.items():
            value = options[name]
            if "choice" in given:
                numbers = {identity(choice): i for i, choice in enumerate(given["choice"])}
                found[name] = numbers.get(identity(value))
            else:
                low, high = sorted([given["from"], given["to"]])
                found[name] = value if low <= value <= high else None
        return found

    def _case(self, proposed: dict[str, Any]) -> dict[str, Any]:
        found = {}
        for name, given in self.ranges.items():
            value = proposed[name]
            if "choice" in given:
                value = given["choice"][value]
            elif not given["is_whole"]:
                # Without its last digits, a value is the same on every processor.
                low, high = sorted([given["from"], given["to"]])
                digits = 10 - math.floor(math.log10(abs(value) if given.get("log") else high - low))
                value = float(min(max(round(value, digits), low), high)) if high > low else value
            found[name] = value
        return found
