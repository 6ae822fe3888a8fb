"""Named points in one scan."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Points in LPS millimetres. Row n of the fixed scan's set pairs with row n of the moving scan's."""

    points: NDArray[np.float64]  # (count, 3)
    labels: tuple[str, ...]  # one for each point; its number, from 1, where the file gives none
    name: str = "landmarks"  # how messages refer to the set

    def __len__(self) -> int:
        return len(self.points)
