"""Transforms of other programs, loaded by Slicer's own reader, and the review's tables as a user reads them."""

import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import slicer
from PyQt5 import QtCore, QtTest

from density_matching._files.itk import image_of
from slicer_host.binding import unwrapped

TUMOUR = np.array([72, -14, -22])  # RAS


def field_transform(chest, displacement=None):
    """The chest's true field, or another on its grid."""
    values = chest.deformation.displacement if displacement is None else displacement
    field = sitk.GetImageFromArray(values.astype(np.float64), isVector=True)
    field.CopyInformation(image_of(chest.inhale))
    return sitk.DisplacementFieldTransform(field)


def transform_node(transform, name="field"):
    node, reader = (
        slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTransformNode", name),
        slicer.vtkMRMLTransformStorageNode(),
    )
    with tempfile.TemporaryDirectory() as folder:
        reader.SetFileName(str(Path(folder) / "transform.h5"))
        sitk.WriteTransform(transform, reader.GetFileName())
        assert reader.ReadData(node)
    return node


def with_a_fold(chest):
    """One point is pushed past its neighbour, which folds the four cells between them. Also gives its RAS place."""
    displacement, grid = chest.deformation.displacement.copy(), chest.deformation.grid
    index = tuple(np.rint(grid.to_indices([70, 10, 30])).astype(int))
    displacement[index][0] += 1.5 * grid.spacing[2]
    return displacement, grid.to_points(index) * [-1, -1, 1]


def rows(user, name):
    table = unwrapped(user[f"review_{name}"])
    return [
        [table.item(row, column).text() for column in range(table.columnCount())] for row in range(table.rowCount())
    ]


def findings(user):
    return {title: rest for title, *rest in rows(user, "findings")}


def click_row(user, name, row):
    table = unwrapped(user[f"review_{name}"])
    unwrapped(user["review_tables"]).setCurrentWidget(table)
    user.look()
    place = table.visualItemRect(table.item(row, 0)).center()
    QtTest.QTest.mouseClick(table.viewport(), QtCore.Qt.LeftButton, pos=place)
    return table


def check(user):
    user.click("review")
    user.wait()
    assert not user["review_status"].text
