"""Which two volumes of the scene the user probably wants to register."""

import re
from typing import Any

import slicer

from ..scene import reading, sequences
from ..scene.writing import GIVEN_NAME

AIR_BELOW = -500  # HU; dose, PET and MR have nothing so low
HINTS = (  # in a name
    (1, re.compile(r"inhal|insp|plan|baseline|fixed|(?<![\d.])(00|0(\.0)? ?%)(?!\d)", re.IGNORECASE)),
    (-1, re.compile(r"exhal|exp|cbct|cone|follow|moving|(?<![\d.])50(?!\d)", re.IGNORECASE)),
)


def guess_scans() -> tuple[Any, Any] | None:
    """Fixed and moving. Where the names say nothing, they are the first two CT scans that were loaded."""
    scans = list(filter(_is_users_ct, slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode")))
    if len(scans) < 2:
        return None
    fixed = max(scans, key=_leaning)
    return fixed, min((scan for scan in scans if scan is not fixed), key=_leaning)


def _leaning(scan: Any) -> int:
    return sum(sign for sign, words in HINTS if words.search(scan.GetName() or ""))


def _is_users_ct(node: Any) -> bool:
    if node.GetClassName() != "vtkMRMLScalarVolumeNode" or node.GetHideFromEditors() or not node.GetSaveWithScene():
        return False
    if node.GetAttribute(GIVEN_NAME) or reading.volume_problem(node) or sequences.browser_playing(node):
        return False
    voxels = slicer.util.arrayFromVolume(node)
    sample = voxels[tuple(slice(None, None, 1 + length // 16) for length in voxels.shape)]
    return min(voxels.shape) > 3 and bool((sample < AIR_BELOW).any())
