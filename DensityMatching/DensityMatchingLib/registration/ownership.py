"""Telling the nodes that hold a registration's results from those whose content a run would destroy."""

import re
from typing import Any

import slicer

from ..scene.writing import GIVEN_NAME
from .request import Request
from .result import JACOBIAN, REPORT, WARPED

# The module's other nodes, such as a carried dose, have given names too.
_RESULT_NAME = re.compile(r".* to .* (transform|Jacobian|warped|warped density)(_\d+)?")


def foreign_outputs(request: Request) -> list[Any]:
    """The chosen outputs that hold no result of an earlier run."""
    return [node for node in request.output_nodes if not _holds_result(node)]


def _holds_result(node: Any) -> bool:
    transforms = slicer.util.getNodesByClass("vtkMRMLTransformNode")
    if any(transform.GetNodeReference(role) is node for transform in transforms for role in (JACOBIAN, WARPED)):
        return True
    if node.GetAttribute(REPORT):
        return not _is_copy(node, REPORT)
    # A volume outlasts its transform.
    return bool(_RESULT_NAME.fullmatch(node.GetAttribute(GIVEN_NAME) or "")) and not _is_copy(node, GIVEN_NAME)


def _is_copy(node: Any, attribute: str) -> bool:
    """A clone has the attributes of its original, but another name, and comes later in the scene."""
    peers = slicer.util.getNodesByClass(node.GetClassName())
    first = next(each for each in peers if each.GetAttribute(attribute) == node.GetAttribute(attribute))
    return first is not node and node.GetName() != node.GetAttribute(GIVEN_NAME)
