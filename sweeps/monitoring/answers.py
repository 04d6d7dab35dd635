"""Stating and drawing the answers of a sweep with [refine], for the terminal, page and report."""

import base64
import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ...base.options import spell
from ..colours import COLOURS
from ..wording import plural

_MOST = 12  # So many answers are shown.
_BARS = "▁▂▃▄▅▆▇█"
_WIDTH, _LEFT, _RIGHT, _ROW = 360, 52, 348, 30
Stored = Mapping[str, Any]


def stated(refinement: Stored) -> list[dict[str, str]]:
    """Return each answer's ``words``, its ``sketch`` in text, and its ``picture`` as an address."""
    subject, answers, found = refinement.get("subject", {}), refinement.get("answers", []), []
    for answer in answers[:_MOST]:
        drawn = _curve if subject["goal"] == "threshold" else _intervals
        points = answer["points"] or [["", answer["value"], answer["low"], answer["high"]]]
        points = [point for point in points if math.isfinite(point[1])]
        picture = (
            base64.b64encode(drawn(subject, answer, points).encode()).decode() if points else ""
        )
        found.append(
            {
                "words": _words(subject, answer, answers, refinement["is_over"]),
                "sketch": _sketch(subject, points),
                "picture": picture and f"data:image/svg+xml;base64,{picture}",
            }
        )
    if rest := answers[_MOST:]:
        words = f"{plural(len(rest), 'more question')}, {sum(a['settled'] for a in rest):,} settled"
        found.append({"words": f"{words}: see analysis.answer.", "sketch": "", "picture": ""})
    return found


def _words(subject: Stored, answer: Stored, answers: Sequence[Stored], is_over: bool) -> str:
    labels = answer["labels"]
    differing = {k: v for k, v in labels.items() if any(a["labels"].get(k) != v for a in answers)}
    value, low, high = _rounded(answer["value"], answer["low"], answer["high"])
    within = f" (95% interval {low} to {high})" if low != high else ""
    metric, parts = subject["metric"], [answer["note"]]
    if math.isfinite(answer["value"]):
        chosen = {key: v for key, v in answer["chosen"].items() if key not in labels}
        opening = {
            "precision": f"the mean of {metric} is {value}",
            "threshold": f"{metric} crosses {subject['level']} at {subject['along']} = {value}",
            "best": f"the best setting is {_listed(chosen)}, with {metric} = {value}",
        }[subject["goal"]]
        parts.insert(0, opening + within)
    text = "; ".join(filter(None, parts))
    text = f"For {_listed(differing)}, {text}" if differing else f"The answer: {text}"
    state = "Settled" if answer["settled"] else "Ended unsettled" if is_over else "Still open"
    failed = f", of which {answer['failed']:,} gave no value" if answer["failed"] else ""
    return f"{text}. {state} after {plural(answer['runs'], 'run')}{failed}."


def _listed(options: Stored) -> str:
    return ", ".join(f"{key} = {spell(value)}" for key, value in options.items())


def _rounded(value: float, low: float, high: float) -> list[str]:
    """Write the numbers with the digits that tell the ends of their interval apart."""
    digits = 6
    if 0 < high - low < math.inf:
        digits = max(math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))) + 2, 3)
    return [f"{number:.{digits}g}" for number in (value, low, high)]


def _scale(numbers: Sequence[float], first: float, last: float) -> Any:
    """Return a function that maps the range of `numbers` to that from `first` to `last`."""
    finite = list(filter(math.isfinite, numbers))
    low, span = min(finite), max(finite) - min(finite)
    return lambda x: first + (last - first) * (min(max((x - low) / span, 0), 1) if span else 0.5)


def _sketch(subject: Stored, points: Sequence[Any]) -> str:
    if subject["goal"] == "threshold" and points:
        height = _scale([subject["level"], *(point[1] for point in points)], 0, len(_BARS) - 1)
        bars = "".join(_BARS[round(height(point[1]))] for point in points)
        return f"  {points[0][0]:g} {bars} {points[-1][0]:g}"
    if len(points) < 2:
        return ""
    place, lines = _scale([number for point in points[:5] for number in point[1:]], 0, 24), []
    for name, *numbers in points[:5]:
        mean, low, high = (round(place(number)) for number in numbers)
        lines.append(f"  {' ' * low + '─' * (mean - low) + '●' + '─' * (high - mean):26}{name}")
    return "\n".join(lines)


def _curve(subject: Stored, answer: Stored, points: Sequence[Any]) -> str:
    """Draw the means along the axis, with the level as a line and the interval as a band."""
    places, means = [point[0] for point in points], [subject["level"], *(p[1] for p in points)]
    x, y = _scale(places, _LEFT, _RIGHT), _scale(means, 130, 10)
    level = y(subject["level"])
    parts = [_line(_LEFT, level, _RIGHT, level, 'stroke="gray" stroke-dasharray="4"')]
    if math.isfinite(answer["low"]):
        left, width = x(answer["low"]), max(x(answer["high"]) - x(answer["low"]), 1.5)
        parts.append(f'<path d="M{left:.1f} 10h{width:.1f}v120h-{width:.1f}" fill="{COLOURS[1]}"/>')
    for place, mean, low, high in points:
        parts += [_line(x(place), y(low), x(place), y(high)), _dot(x(place), y(mean))]
    parts += [_text(_LEFT - 6, y(end) + 4, f"{end:.3g}", "end") for end in (min(means), max(means))]
    parts += [_text(_LEFT, 148, f"{places[0]:g}"), _text(_RIGHT, 148, f"{places[-1]:g}", "end")]
    return _svg([*parts, _text((_LEFT + _RIGHT) / 2, 148, subject["along"], "middle")], 155)


def _intervals(subject: Stored, answer: Stored, points: Sequence[Any]) -> str:
    """Draw the mean and the interval of some settings, one under the other."""
    numbers = list(filter(math.isfinite, (number for point in points for number in point[1:])))
    x, parts, bottom = _scale(numbers, 12, _RIGHT), [], _ROW * len(points) + 14
    for row, (name, mean, low, high) in enumerate(points):
        y = _ROW * row + 22
        parts += [_text(12, y - 9, name), _line(x(low), y, x(high), y), _dot(x(mean), y)]
    _, low, high = _rounded(0, min(numbers), max(numbers))
    parts += [_text(12, bottom, low), _text(_RIGHT, bottom, high, "end")]
    return _svg([*parts, _text(_WIDTH / 2, bottom, subject["metric"], "middle")], bottom + 6)


def _line(x1: float, y1: float, x2: float, y2: float, look: str = "") -> str:
    look = look or f'stroke="{COLOURS[0]}"'
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" {look}/>'


def _dot(x: float, y: float) -> str:
    return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{COLOURS[0]}"/>'


def _text(x: float, y: float, words: str, anchor: str = "start") -> str:
    shown = html.escape("".join(filter(str.isprintable, words)))
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{shown}</text>'


def _svg(parts: Sequence[str], height: float) -> str:
    size = f'width="{_WIDTH}" height="{height}" viewBox="0 0 {_WIDTH} {height}"'
    look = 'font-family="sans-serif" font-size="11" fill="gray"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} {look}>{"".join(parts)}</svg>'
