"""The panel against the command, ITK, published landmarks and Slicer's own resampling."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
import slicer

from slicer_module import nodes

TURN = sitk.VersorRigid3DTransform(sitk.VersorTransform((1, 2, 3), 0.45).GetVersor(), (30, -50, 20))


def points_in(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def turned(image):
    copy = sitk.Image(image)
    copy.SetOrigin(TURN.TransformPoint(image.GetOrigin()))
    copy.SetDirection((np.reshape(TURN.GetMatrix(), (3, 3)) @ np.reshape(image.GetDirection(), (3, 3))).ravel())
    return copy


def mapped(transform, points):
    return np.array([transform.TransformPoint(point) for point in points.tolist()])


@pytest.mark.parametrize("is_oblique", [False, True])
def test_the_panel_gives_the_commands_map(user, data_set, is_oblique, tmp_path):
    data = data_set("creatis-p5-2mm")
    images = [sitk.ReadImage(data / f"{phase}.nii.gz") for phase in ("T00", "T50")]
    fixed_points, moving_points = (points_in(data / f"{phase}_landmarks.csv") for phase in ("T00", "T50"))
    if is_oblique:
        images = [turned(image) for image in images]
        fixed_points, moving_points = mapped(TURN, fixed_points), mapped(TURN, moving_points)
    paths = [tmp_path / f"{side}.nrrd" for side in ("fixed", "moving")]
    for image, path in zip(images, paths, strict=True):
        sitk.WriteImage(image, path)
        user.pick(path.stem, slicer.modules.volumes.logic().AddArchetypeVolume(str(path), path.stem, 0))
    command = [sys.executable, "-m", "density_matching", "register", *paths, "-o", tmp_path / "out"]
    subprocess.run(
        [*command, "--preset", "lung-ct-fast"], cwd=Path(__file__).parents[2] / "DensityMatching", check=True
    )
    field = sitk.ReadImage(tmp_path / "out/displacement.nrrd", sitk.sitkVectorFloat64)
    by_command = mapped(sitk.DisplacementFieldTransform(field), fixed_points)

    user.choose("preset", "Lung CT, fast")
    user.click("apply")
    user.wait()
    user.click("transform_moving")
    nodes.points_node(moving_points, "points").SetAndObserveTransformNodeID(
        user["output_transform"].currentNode().GetID()
    )

    for moment in ("fresh", "reloaded"):
        if moment == "reloaded":
            nodes.save_and_reload(tmp_path / "scene.mrb")
        fixed, moving, transform, warped = (
            user[role].currentNode() for role in ("fixed", "moving", "output_transform", "output_warped")
        )
        from_command = nodes.mean_distance(nodes.from_parent(transform, fixed_points), by_command)
        landed = nodes.world_points(slicer.mrmlScene.GetFirstNodeByName("points"))
        from_partners = nodes.mean_distance(landed, fixed_points)
        body = slicer.util.arrayFromVolume(fixed) > -950
        difference = np.abs(nodes.resampled_by_slicer(moving, fixed) - slicer.util.arrayFromVolume(warped))[body]
        print(f"{moment}: {from_command:.4f} mm, {from_partners:.3f} mm, {np.nanmean(difference):.2f} HU")  # noqa: T201
        assert from_command < 0.05
        assert from_partners < 1.4  # from 7.09 mm
        assert np.nanmean(difference) < 2
        assert user["transform_moving"].text == "Put the moving volume back"
