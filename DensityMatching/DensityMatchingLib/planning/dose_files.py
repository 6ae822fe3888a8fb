"""The RTDOSE files that a dose in the scene may have come from."""

from typing import Any

import numpy as np
import slicer

from ..scene.dicom import INSTANCES
from ..scene.reading import volume_problem
from .carried import IS_DOSE

MOST_FILES = 64  # a series with more is a scan


def files_of(dose: Any) -> list[str]:
    """SlicerRT notes only the series, in the subject hierarchy. A sequence's item is a copy without even that."""
    database = getattr(slicer, "dicomDatabase", None)  # the DICOM module adds it
    if database is None or not database.isOpen:
        return []
    instances = (dose.GetAttribute(INSTANCES) or "").split()
    files = [database.fileForInstance(uid) for uid in instances] if len(instances) == 1 else []
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    for node in slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode"):
        if node.GetAttribute(IS_DOSE) and (node is dose or _holds_the_same(node, dose)):
            item = hierarchy.GetItemByDataNode(node)
            if series := item and hierarchy.GetItemUID(item, "DICOM"):
                files += database.filesForSeries(series)
    return [*dict.fromkeys(filter(None, files))] if len(files) <= MOST_FILES else []


def _holds_the_same(node: Any, dose: Any) -> bool:
    return not volume_problem(node) and np.array_equal(*map(slicer.util.arrayFromVolume, (node, dose)))
