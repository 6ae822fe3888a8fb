"""The nodes that come with a result without being asked for: its inverse, its bound, what changed, cone-beam scans."""

from typing import Any

import slicer

from density_matching._host import COLOURS, name_of

from ..scene import overlay
from ..scene.bound import style_as_bound, style_as_reasons
from ..scene.segments import write_segments
from ..scene.writing import GIVEN_NAME, output_node, write_transform, write_volume

VOLUME = "vtkMRMLScalarVolumeNode"
COMPANIONS = {  # by the attribute of a `Registration`: the node's class, and the end of its name
    "inverse": ("vtkMRMLGridTransformNode", "inverse"),
    "error_bound": (VOLUME, "error bound"),
    "error_bound_reasons": (VOLUME, "error bound reasons"),
    "changed_regions": ("vtkMRMLSegmentationNode", "changed regions"),
    "mass_change": (VOLUME, "changed mass"),
    "jacobian_without_seams": (VOLUME, "Jacobian without seams"),
    "cone_beam_corrected": (VOLUME, "corrected cone-beam CT"),
    "planning_on_cone_beam": (VOLUME, "planning CT on cone-beam CT"),
}


def companion_of(transform: Any, kind: str) -> Any:
    return transform.GetNodeReference(f"DensityMatching.{kind}")


def publish_companions(transform: Any, result: dict[str, Any], scans: tuple[Any, Any], in_use: list[Any]) -> None:
    """Those that `result` has a key for. The old ones are overwritten or removed, unless renamed or `in_use`."""
    fixed, moving = scans
    for kind, (class_name, ending) in COMPANIONS.items():
        if kind not in result:
            continue
        node, value = companion_of(transform, kind), result[kind]
        if node and (node in in_use or node.GetName() != node.GetAttribute(GIVEN_NAME)):
            node = None
        if value is None:
            transform.SetNodeReferenceID(f"DensityMatching.{kind}", None)
            if node:
                slicer.mrmlScene.RemoveNode(node)
            continue
        node = output_node(node, class_name, f"{moving.GetName()} to {fixed.GetName()} {ending}")
        if kind == "inverse":
            write_transform(node, value, moving, fixed)
        elif kind == "changed_regions":
            _write_regions(node, value, result["record"]["changed_regions"])
        else:
            if kind == "jacobian_without_seams":
                overlay.style_as_jacobian(node)
            elif kind == "error_bound":
                style_as_bound(node, result["spread"])
            elif kind == "error_bound_reasons":
                style_as_reasons(node)
            elif kind == "mass_change":
                overlay.style_as_mass_change(node)
            else:
                overlay.style_like(node, moving if result["record"]["cone_beam"]["role"] == "fixed" else fixed)
            write_volume(node, value)
        transform.SetNodeReferenceID(f"DensityMatching.{kind}", node.GetID())


def _write_regions(node: Any, masks: Any, regions: list[dict[str, Any]]) -> None:
    blanks = {}
    for region in regions:
        blank = blanks[f"Change_{region['number']}"] = slicer.vtkSegment()
        blank.SetName(name_of(region))
        blank.SetColor(*COLOURS[region["kind"]])
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetVisibility2DFill(False)  # the Jacobian must show through
    with slicer.util.NodeModify(node):
        node.SetAndObserveTransformNodeID(None)
        node.GetSegmentation().RemoveAllSegments()
        write_segments(node, blanks, masks)
