"""File names that differ only by the side, and so are the two feet of one walk."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

NO_PARTNER = (
    "The file for this walk's other foot is missing. Add it to the inputs, under a name that differs only by the "
    "side, or give both in a list with the columns file and right_file."
)
_UNCLEAR = (
    "The names of more than two files differ only by left and right, so it is not clear which two are one walk. "
    "Give them in a list with the columns file and right_file."
)
# L or R as a word of its own, as in 01_l, S01L, walkL, LF and LInsole. Any other l or r belongs to a name.
_LETTER = r"(?:(?<![^\W\d_])[lrLR]|(?<=[a-z])[LR])(?=(?i:foot|f)?(?![^\W\d_])|(?<=[LR])[A-Z][a-z])"
_SIDE = re.compile(rf"(?i:left|right)|{_LETTER}")
_SIDE_AS_A_WORD = re.compile(rf"(?<![^\W\d_])(?i:left|right)|(?<=[a-z])(?:Left|Right)|{_LETTER}")


@dataclass(frozen=True)
class Paired:
    """A left file's `name` with its `right`, or one file. That has a `fault` unless it may hold both feet."""

    name: str
    right: str | None = None
    fault: str | None = None


def pair_names(names: Iterable[str]) -> Iterator[Paired]:
    """Every name comes back, once. The side may stand anywhere in a path, and more than once."""
    alike = defaultdict(list)
    for name in dict.fromkeys(names):
        alike[_SIDE.sub("\0", name)].append(name)
    for group in alike.values():
        if len(group) > 2:
            yield from (Paired(name, fault=_UNCLEAR) for name in group)
            continue
        first, last = group[0], group[-1]
        turns = {one + other for one, other in zip(_sides(first), _sides(last), strict=True) if one != other}
        if turns in ({"lr"}, {"rl"}):
            yield Paired(first, last) if turns == {"lr"} else Paired(last, first)
        else:
            yield from (Paired(name, fault=NO_PARTNER if _names_a_side(name) else None) for name in group)


def partner_pattern(name: str) -> str:
    """A glob that matches this name with any side, and some other names too."""
    return "*".join(map(glob.escape, _SIDE.split(name)))


def _sides(name: str) -> list[str]:
    return [side[0].lower() for side in _SIDE.findall(name)]


def _names_a_side(name: str) -> bool:
    """Folders further up are shared with files that hold both feet."""
    return any(map(_SIDE_AS_A_WORD.search, re.split(r"[/\\]", name)[-2:]))
