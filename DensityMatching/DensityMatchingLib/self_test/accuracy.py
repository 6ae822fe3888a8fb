"""A chest whose deformation is known, through the logic class."""

# ruff: noqa: PT009 (Slicer runs it with unittest)
import unittest
from typing import Any

import numpy as np
import slicer

VOXEL = 4.0


def check_known_deformation(test: unittest.TestCase, logic: Any) -> None:
    example = logic.load_example(VOXEL)
    result = logic.register(example.inhale, example.exhale, "lung-ct-fast")

    inhale = slicer.util.arrayFromMarkupsControlPoints(example.inhale_landmarks)
    exhale = slicer.util.arrayFromMarkupsControlPoints(example.exhale_landmarks)
    to_exhale = result.transform.GetTransformFromParent()
    mapped = np.array([to_exhale.TransformPoint(point) for point in inhale.tolist()])
    test.assertGreater(np.linalg.norm(inhale - exhale, axis=1).mean(), VOXEL, "the example hardly moves")
    test.assertLess(np.linalg.norm(mapped - exhale, axis=1).mean(), VOXEL / 3, "the landmarks are missed")

    hu, jacobian = slicer.util.arrayFromVolume(example.inhale), slicer.util.arrayFromVolume(result.jacobian)
    test.assertLess(np.nanmedian(jacobian[hu < -700]), 0.95, "the lungs do not shrink")
    test.assertAlmostEqual(np.nanmedian(jacobian[hu > 0]), 1, delta=0.01, msg="tissue changes its volume")
    test.assertGreater(np.nanmin(jacobian), 0, "the map folds")
