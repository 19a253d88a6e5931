"""Named arrays as a `Table`."""

from collections.abc import Mapping, Sequence

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.errors import RefusalError


class ArrayTable:
    def __init__(self, columns: Mapping[str, Sequence[float | None]]) -> None:
        if len({len(values) for values in columns.values()}) != 1:
            raise RefusalError("bad_arrays", "Give at least one channel, and the same number of samples in each.")
        self._values = np.array(list(columns.values()), dtype=np.float64)
        self.header, self.width = [list(columns)], len(columns)
        self.numeric, self.clocks = list(range(self.width)), list[int]()

    def read(self, columns: Sequence[int]) -> Floats:
        return self._values[list(columns)]
