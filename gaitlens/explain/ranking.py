"""Which of a model's rules or filters to show, and how much of its decision they cover."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from gaitlens.explain.filters import Filter
from gaitlens.explain.rules import Rule

Part = TypeVar("Part", Rule, Filter)
_ENOUGH = 0.9
_FIRST = 3


@dataclass(frozen=True)
class Leading(Generic[Part]):
    """`covered` is their share of all contributions, by size. `rest` is the signed sum of those not shown."""

    shown: list[Part]
    total: int
    covered: float
    rest: float


def leading(parts: Sequence[Part], most: int, toward: int = 0) -> Leading[Part]:
    """The largest contributions either way, until they cover nine tenths or there are `most`.

    With `toward` 1 or -1, the three that push hardest up or down come first.
    """
    ranked = sorted(((part.contribution or 0.0, part) for part in parts), key=lambda pair: -abs(pair[0]))
    first = [i for i, (push, _) in enumerate(ranked) if toward * push > 0][:_FIRST]
    ranked = [ranked[i] for i in first] + [pair for i, pair in enumerate(ranked) if i not in first]
    whole = sum(abs(push) for push, _ in ranked)
    shown, covered = [], 0.0
    for push, part in ranked[:most]:
        shown.append(part)
        covered += abs(push) / whole if whole else 1
        if covered >= _ENOUGH:
            break
    return Leading(shown, len(parts), covered, sum(push for push, _ in ranked[len(shown) :]))


def leading_places(filters: Sequence[Filter], push: float) -> list[Filter]:
    """For each sensor whose filters together push the way of `push`, hardest first, the filter that does most of it."""

    def share(each: Filter) -> float:
        return push * (each.contribution or 0)

    by_sensor: dict[int, list[Filter]] = {}
    for each in filters:
        by_sensor.setdefault(each.sensor, []).append(each)
    ranked = sorted(by_sensor.values(), key=lambda own: -sum(map(share, own)))
    return [max(own, key=share) for own in ranked if sum(map(share, own)) > 0]
