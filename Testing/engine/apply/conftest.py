"""Two small DICOM scans with different grids, and an affine map between them."""

from types import SimpleNamespace

import numpy as np
import pytest

from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from support.planning import deformation_of, known_result, save_ct, still_result

MATRIX = np.array([[1.05, 0.04, 0.0], [-0.03, 0.95, 0.02], [0.0, 0.05, 0.8]])
SHIFT = np.array([3.0, -4.0, 5.0])


def make_pair(folder, frames, **moving_tags):
    def to_moving(points):
        return np.asarray(points) @ MATRIX.T + SHIFT

    def to_fixed(points):
        return (np.asarray(points) - SHIFT) @ np.linalg.inv(MATRIX).T

    def scan(grid):
        radius = np.linalg.norm(grid.points()[..., :2], axis=-1)
        return Volume(np.select([radius < 15, radius < 40], [-750, 0], -1000).astype(np.int16), grid)

    grids = {
        "fixed": Grid.of((40, 50, 52), (2.5, 2, 2), (-50, -49, -48.75)),
        "moving": Grid.of((34, 54, 50), (3, 2, 2), (-47, -55, -48)),
    }
    fixed = save_ct(folder / "fixed", scan(grids["fixed"]), frames[0])
    moving = save_ct(folder / "moving", scan(grids["moving"]), frames[1], **moving_tags)
    result = known_result(deformation_of(to_moving, Grid.of(12, 20, -110)), fixed, moving)
    series = {role: entry["series_uid"] for role, entry in result.record["inputs"].items()}
    return SimpleNamespace(
        result=result,
        grids=grids,
        series=series,
        folders={"fixed": fixed, "moving": moving},
        frames=dict(zip(grids, frames, strict=True)),
        to={"fixed": to_fixed, "moving": to_moving},
    )


@pytest.fixture(scope="session")
def pair(tmp_path_factory):
    """From two studies, each with its frame of reference."""
    return make_pair(tmp_path_factory.mktemp("pair"), ("2.25.1", "2.25.2"), StudyInstanceUID="2.25.6")


@pytest.fixture(scope="session")
def phases(tmp_path_factory):
    """In one frame of reference, like the phases of a 4D-CT."""
    return make_pair(tmp_path_factory.mktemp("phases"), ("2.25.1", "2.25.1"))


@pytest.fixture(scope="session")
def ct(tmp_path_factory):
    """One scan, registered to itself. Its pixels are oblong, and a slice of them does not fill whole bytes."""
    grid = Grid.of((14, 27, 31), (3, 1.5, 2), (-30, -20, -18))
    tags = {"PatientBirthDate": "", "PatientSex": "", "AccessionNumber": "", "SeriesNumber": 1}
    folder = save_ct(tmp_path_factory.mktemp("ct"), Volume(np.zeros(grid.shape), grid), "2.25.1", **tags)
    result = still_result(folder)
    return SimpleNamespace(
        grid=grid, folder=folder, result=result, series=result.record["inputs"]["fixed"]["series_uid"]
    )
