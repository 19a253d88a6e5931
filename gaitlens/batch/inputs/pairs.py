"""Two files, one for each foot -> one item. A list says which belong together, or else their names do."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from gaitlens.batch.inputs.items import Item
from gaitlens.batch.inputs.lists import Owners
from gaitlens.batch.places import place_of, real
from gaitlens.batch.stores import is_address
from gaitlens.reading.sides import NO_PARTNER, pair_names


def pair_by_name(items: Iterable[Item]) -> Iterator[Item]:
    by_place: dict[str, Item] = {}
    for item in items:
        if item.right or item.unpaired:
            yield item
        else:
            by_place.setdefault(item.name if is_address(item.name) else os.path.abspath(item.name), item)  # noqa: PTH100
    for each in pair_names(by_place):
        item = by_place[each.name]
        yield _joined(item, by_place[each.right]) if each.right else _alone(item, each.fault)


def pair_as_listed(items: Iterable[Item], feet: Owners) -> Iterator[Item]:
    """`feet` has each left file in an even place, and its right file in the next."""
    at_place: dict[int, dict[tuple[str, int | None], Item]] = defaultdict(dict)
    for item in items:
        if item.right or item.unpaired or (place := feet.place(item.name)) is None:
            yield item
        else:
            at_place[place].setdefault((real(place_of(item.path)), item.member), item)
    for row in {place // 2 for place in at_place}:
        lefts, rights = (list(at_place[2 * row + foot].values()) for foot in (0, 1))
        if len(lefts) == len(rights) == 1:
            yield _joined(lefts[0], rights[0])
        else:
            yield from (_alone(item, NO_PARTNER) for item in lefts + rights)


def _joined(left: Item, right: Item) -> Item:
    return replace(left, right=right, stamp=f"{left.stamp} {right.name!a} {right.stamp}")


def _alone(item: Item, fault: str | None) -> Item:
    return replace(item, unpaired=fault, stamp=f"{item.stamp} {fault}") if fault else item
