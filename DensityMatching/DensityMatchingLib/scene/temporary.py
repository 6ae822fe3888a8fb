"""Nodes that exist only while they are looked at, and are never saved."""

import contextlib
from collections.abc import Iterator
from typing import Any

import slicer

from .writing import all_or_nothing


@contextlib.contextmanager
def adding_temporary(nodes: list[Any]) -> Iterator[None]:
    """What the block adds to the scene is appended to `nodes`."""
    before = set(slicer.util.getNodesByClass("vtkMRMLNode"))
    with all_or_nothing():
        yield
    for node in slicer.util.getNodesByClass("vtkMRMLNode"):
        if node not in before and not node.GetSingletonTag():
            node.SetSaveWithScene(False)
            nodes.append(node)


def remove_temporary(nodes: list[Any]) -> None:
    """A volume takes its display nodes with it. Colours that a result has come to use stay."""
    for node in sorted(nodes, key=lambda node: (not node.IsA("vtkMRMLDisplayableNode"), node.IsA("vtkMRMLColorNode"))):
        if not node.GetScene():
            continue
        displays = slicer.util.getNodesByClass("vtkMRMLVolumeDisplayNode") if node.IsA("vtkMRMLColorNode") else ()
        users = [display for display in displays if display.GetColorNodeID() == node.GetID()]
        if users:
            node.SetSaveWithScene(True)
        else:
            slicer.mrmlScene.RemoveNode(node)
