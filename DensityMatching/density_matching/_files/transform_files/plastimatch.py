"""The B-spline coefficients that plastimatch saves as text. Its other transforms are ITK's files, or fields."""

from pathlib import Path

import numpy as np

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..access import damaged
from ..geometry import checked_grid
from ..text import read_text
from .steps import Step, b_spline, itk_grid, padded


def is_plastimatch_file(start: bytes) -> bool:
    return b"MGH_GPUIT_BSP" in start[:40] or b"MGH_XFORM" in start[:40]


def read_plastimatch_file(path: Path) -> list[Step]:
    first, *lines = read_text(path).strip().splitlines()
    if "MGH_XFORM" in first:
        raise InputError(
            f"{path} is in plastimatch's old format; convert it with `plastimatch xf-convert --output-type vf`."
        )
    try:
        stated = (line.split("=") for line in lines if "=" in line)
        header = {key.strip(): np.array(values.split(), float) for key, values in stated}
        direction = header.get("direction_cosines", np.eye(3))
        scan = checked_grid(
            itk_grid(header["img_dim"], header["img_spacing"], header["img_origin"], direction), str(path)
        )
        offset, extent, cell = (header[key][::-1].astype(int) for key in ("roi_offset", "roi_dim", "vox_per_rgn"))
        if min(*extent, *cell) < 1:
            raise damaged(path)
        if offset.any():  # its own commands do not agree on where such a spline starts
            raise InputError(f"{path} has a roi_offset; give the field that `plastimatch warp --output-vf` writes.")
        # The second knot lies on the first voxel.
        knots = Grid.of((extent - 1) // cell + 4, cell * scan.spacing, scan.to_points(-cell), scan.axes)
        values = np.array(" ".join(line for line in lines if "=" not in line).split(), float)
        coefficients = values.reshape(3, *knots.shape)
    except InputError:
        raise
    except (LookupError, ValueError) as error:
        raise damaged(path) from error
    # Without one more knot, rounding would decide whether ITK moves the first voxels.
    return [b_spline(*padded(coefficients, knots, 1, "edge"))]
