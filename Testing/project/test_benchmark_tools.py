"""The comparison with other programs reads DIR-Lab's cases as they are distributed."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

from support import dirlab
from support.chests import pair_of

COMPARE = Path(__file__).parents[1] / "benchmarks" / "compare.py"


def write_case(folder, pair, number, scan_name, points_name):
    """The generated chest on a case's grid: head first, air at 0, and voxel numbers from 1."""
    width, slices, pixel = dirlab.GEOMETRY[number]
    spacing, corner = np.array([pixel, pixel, -2.5]), np.array([-width * pixel / 2, -width * pixel / 2, slices * 1.25])
    for phase, scan, points in (("T00", pair.fixed, pair.fixed_points), ("T50", pair.moving, pair.moving_points)):
        geometry = (corner.tolist(), np.abs(spacing).tolist(), (1, 0, 0, 0, 1, 0, 0, 0, -1))
        voxels = sitk.GetArrayFromImage(
            sitk.Resample(scan, (width, width, slices), sitk.Transform(), sitk.sitkLinear, *geometry, -1000)
        )
        for name in (scan_name, points_name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.maximum(voxels + 1000, 0).astype("<i2").tofile(folder / scan_name.format(phase))
        np.savetxt(folder / points_name.format(phase), np.round((points - corner) / spacing) + 1, "%d", "\t", "\t\r\n")


def test_the_benchmark_scores_a_case(a_chest, tmp_path):
    names = ("Case1Pack/Images/case1_{}_s.img", "Case1Pack/ExtremePhases/Case1_300_{}_xyz.txt")
    write_case(tmp_path, pair_of(a_chest), 1, *names)
    options = ["--programs", "lung-ct-fast", "--directions", "forward", "--repeats", "1"]
    printed = subprocess.check_output([sys.executable, COMPARE, "--dirlab", tmp_path, *options], text=True)
    (row,) = [line.split(" | ") for line in printed.splitlines() if "lung-ct-fast" in line]
    assert "DIR-Lab case 1, forward" in printed
    assert float(row[1]) < 1.4  # from 6.5 mm; rounding both ends to 2.5 mm slices leaves about 1 mm
    assert row[2] == "0"


def test_the_other_naming_is_found_and_points_land_on_their_anatomy(a_small_chest, tmp_path):
    pair = pair_of(a_small_chest)
    names = ("Case8Deploy/Images/case8_{}.img", "Case8Deploy/extremePhases/case8_dirLab300_{}_xyz.txt")
    write_case(tmp_path, pair, 8, *names)
    assert dirlab.find_cases(tmp_path) == [8]
    case = dirlab.read_case(tmp_path, 8)
    found = [case.moving.EvaluateAtPhysicalPoint(point) for point in case.moving_points.tolist()]
    expected = [pair.moving.EvaluateAtPhysicalPoint(point) for point in pair.moving_points.tolist()]
    assert np.abs(np.subtract(found, expected)).mean() < 10

    (tmp_path / names[0].format("T50")).write_bytes(b"short")
    with pytest.raises(ValueError, match="does not hold the 512 x 512 x 128 voxels"):
        dirlab.read_case(tmp_path, 8)
