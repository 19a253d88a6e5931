"""Column names of force plates: FP1_z, Force.Fz2, FP1.ForY, 1_ground_force_vy, Left Fz and their like."""

import re
from dataclasses import dataclass
from typing import Literal

from gaitlens.reading.containers.grid import bare_name

# The longer of two words that start alike comes first.
_WORDS = {
    "other": "analog|external|calcn|foot",
    "left": "left|l",
    "right": "right",
    "cop": "cent(?:re|er)ofpressure|cop|point|c",
    "plate": "forceplatform|forceplate|platform|plate|treadmill|belt|fp|amti|bertec|kistler",
    "force": "ground|reaction|vertical|forces?|for|kraft|grf|f|v",
    "unit": "newtons?|nmm|nm|mm|bw|n",
    "moment": "moments?|mom|torque|m|t",
    "p": "p",
    "r": "r",
    "axis": "[xyz]",
}
_WORD = re.compile("|".join(f"(?P<{kind}>{words})" for kind, words in _WORDS.items()))


@dataclass(frozen=True)
class PlateChannel:
    number: int | None
    foot: int | None  # 0 is left
    quantity: Literal["force", "cop", "moment"]
    axis: str  # x, y, z, or empty


def plate_channel(name: str) -> PlateChannel | None:
    bare = bare_name(name)
    numbers, letters = re.findall(r"[0-9]+", bare), re.sub(r"[0-9]", "", bare)
    words = list(_WORD.finditer(letters))
    if len(numbers) > 1 or len(bare) > 48 or sum(len(word[0]) for word in words) < len(letters):
        return None
    kinds = [word.lastgroup for word in words]
    feet = {foot for foot, marks in enumerate(({"left"}, {"right", "r"})) if marks & set(kinds)}
    axes = [word[0] for word in words if word.lastgroup == "axis"]
    if len(feet) > 1 or len(axes) > 1 or not (axes or "plate" in kinds or "grf" in letters):
        return None
    number, foot, axis = int(numbers[0]) if numbers else None, next(iter(feet), None), "".join(axes)
    if "cop" in kinds or "p" in kinds:
        return PlateChannel(number, foot, "cop", axis)
    if "moment" in kinds:
        return PlateChannel(number, foot, "moment", axis)
    return PlateChannel(number, foot, "force", axis) if {"force", "plate"} & set(kinds) else None
