"""How large an input may be. Each limit is checked from a header or a file size, before anything is allocated."""

import math
from collections.abc import Sequence

from .._values.errors import InputError

MAX_VOXELS = 4_000_000_000
MAX_FILES = 500_000  # in one zip, or under one folder
MAX_ZIP_BYTES = 200 * 10**9  # unpacked
MAX_ZIP_MEMBER_BYTES = 8 * 10**9  # unpacked
MAX_TEXT_BYTES = 100 * 10**6
MAX_LANDMARKS = 1_000_000


def check_voxel_count(size: Sequence[int], name: str) -> None:
    if math.prod(int(count) for count in size) > MAX_VOXELS:
        raise InputError(
            f"{name} has {' x '.join(map(str, size))} voxels, more than the limit of {MAX_VOXELS:,}; "
            "crop it or resample it to larger voxels."
        )
