"""What a column's name tells without being known: its side, its family, and that it is part of a vector."""

import re

from gaitlens.reading.containers import Grid
from gaitlens.reading.containers.cells import kind_of

_SIDE_WORDS = (
    re.compile(r"left|link[se]r?$|gauche|izq|sinistr|esquerd|左"),
    re.compile(r"right|recht|droit|derech|der$|destr|direit|右"),
)
_SIDE_LETTERS = (("l", "lt", "lf"), ("r", "rt", "rf"))
_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_A-Za-z]+")
_UNIT = re.compile(r"\[[^\[\]]*\]")
# These can rest and load as a force does, so that a name is the surer sign.
_NO_FORCE = re.compile(r"cop[xy]?$|cent(?:er|re)of|acc|gyr|angle|area$|phase|batt")
_TOTAL = re.compile(r"total|tot$|sum$|v?grf$")
_FORCE = re.compile(r"force|kraft|grf|fz|load|pressure|total|sum", re.IGNORECASE)
_LONGEST_NAME = 100


def column_names(grid: Grid) -> list[str]:
    """The header's row that names the columns. A title, which may hold a person's name, does not fill its row."""
    at = _names_row(grid)
    return [""] * grid.width if at is None else [name[:_LONGEST_NAME] for name in grid.header[at]]


def column_sides(grid: Grid) -> list[int | None]:
    """0 for a column of the left foot, 1 for one of the right, and None where its name does not say."""
    sides = _sides(column_names(grid))
    if (at := _names_row(grid)) and not any(side is not None for side in sides):
        # A row above may name each foot once, over its first column.
        titles = grid.header[at - 1]
        if {0, 1} <= set(map(side_of, titles)):
            for i, title in enumerate(titles):
                sides[i] = side_of(title) if title or not i else sides[i - 1]
    return sides


def side_of(name: str) -> int | None:
    """The side that a word of the name gives, or else a letter that stands alone."""
    tokens = _tokens(name)
    by_word = [foot for token in tokens for foot in (0, 1) if _SIDE_WORDS[foot].match(token)]
    by_letter = [foot for token in tokens for foot in (0, 1) if token in _SIDE_LETTERS[foot]]
    return next(iter(by_word or by_letter), None)


def ruled_out(names: list[str]) -> set[int]:
    """The columns that are the x, y or z of something, or that say that they are no force."""
    known = {name.casefold() for name in names}

    def is_axis(name: str) -> bool:
        return any(
            sum(name[: at.start()] + axis + name[at.end() :] in known for axis in "xyz") > 1
            and name[: at.start()] + "v" + name[at.end() :] not in known  # cells may be lettered from a to z
            for at in re.finditer("[xyz]", name)
        )

    return {
        i
        for i, name in enumerate(names)
        if is_axis(name.casefold()) or any(map(_NO_FORCE.match, (*_tokens(name), "".join(_tokens(name)[-3:]))))
    }


def family_of(name: str) -> str | None:
    """What the names of numbered columns share, such as P# for P1 and P12."""
    family = re.sub(r"\d+", "#", name)
    return family if family != name else None


def says_force(name: str) -> bool:
    return bool(_FORCE.search(name))


def says_total(name: str) -> bool:
    return any(map(_TOTAL.match, _tokens(name)))


def _names_row(grid: Grid) -> int | None:
    def distinct(at: int) -> int:
        names = [grid.header[at][i] for i in grid.numeric]
        # An index has no name. A row of units fills its row too, but repeats itself.
        filled = sum(map(bool, names)) >= max(0.8 * len(names) - 1, min(len(names), 2))
        return len(set(names)) if filled and any(kind_of(name) == "text" or name.isdigit() for name in names) else 0

    return max(filter(distinct, range(len(grid.header))[:-4:-1]), key=distinct, default=None)


def _sides(names: list[str]) -> list[int | None]:
    """Also from two names that differ by the side alone, such as lheel and rheel, or FSRL1 and FSRR1."""
    lowered = [name.casefold() for name in names]
    sides, places = [side_of(name) for name in names], {name: i for i, name in enumerate(lowered)}
    for i, name in enumerate(lowered):
        for left, right in (("left", "right"), ("l", "r")):
            for at in re.finditer(left, name):
                twin = places.get(name[: at.start()] + right + name[at.end() :])
                if twin is not None and sides[i] is None and sides[twin] is None:
                    sides[i], sides[twin] = 0, 1
    return sides


def _tokens(name: str) -> list[str]:
    return [token.casefold() for token in _TOKEN.findall(_UNIT.sub("", name[:_LONGEST_NAME]))]
