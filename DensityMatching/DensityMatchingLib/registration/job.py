"""A registration from nodes to nodes. It knows no widget."""

import json
from typing import Any

import slicer

from density_matching._host import Deformation, InputError, Volume

from ..job import Job
from ..job.queue import job_queue
from ..scene import overlay, placement, reading
from ..scene.reading import quoted
from ..scene.writing import all_or_nothing, output_node, staged, write_transform, write_volume
from ..worker.exchange import Steps
from .companions import COMPANIONS, companion_of, publish_companions
from .inputs import read_request
from .request import VOLUME, Request
from .result import JACOBIAN, REPORT, WARPED, Registration


def registration_job(request: Request, kept_as: object = None) -> Job:
    """Its value is a `Registration`. For `kept_as`, see `read_scans`."""
    if problem := request.problem():
        raise InputError(f"{problem}.")
    as_read = {node: reading.fingerprint(node) for node in (request.fixed, request.moving)}

    def publish(result: dict[str, Any]) -> Registration | None:
        for node, fingerprint in as_read.items():
            if reading.fingerprint(node) != fingerprint:
                result["warnings"].append(f"{quoted(node)} was changed or moved during the run; run again.")
        return _publish(request, result)

    return Job("register", read_request(request, kept_as), publish, request.input_nodes, prepare=_stage)


def _stage(result: dict[str, Any]) -> Steps[dict[str, Any]]:
    for name in result:
        if isinstance(result[name], Volume | Deformation):
            result[name] = yield from staged(result[name])
    return result


def _content_of(node: Any) -> Any:
    if isinstance(node, slicer.vtkMRMLVolumeNode):
        return node.GetImageData()
    return node.GetTransformFromParent() if isinstance(node, slicer.vtkMRMLTransformNode) else None


def _publish(request: Request, result: dict[str, Any]) -> Registration | None:
    pair = f"{request.moving.GetName()} to {request.fixed.GetName()}"
    warp_kind = "warped density" if request.mass_conserving_warp else "warped"
    report = json.dumps({"format_version": 1} | {key: result[key] for key in ("summary", "warnings", "record")})
    with all_or_nothing():
        transform = output_node(request.output_transform, "vtkMRMLGridTransformNode", f"{pair} transform")
        jacobian = output_node(request.output_jacobian, *VOLUME, f"{pair} Jacobian")
        warped = output_node(request.output_warped, *VOLUME, f"{pair} {warp_kind}")
        job_queue().let_go(
            *map(_content_of, (jacobian, warped, *(companion_of(transform, kind) for kind in COMPANIONS)))
        )
        earlier = Registration.of(transform)
        if earlier and earlier.moving is not request.moving and earlier.is_applied:
            placement.take_from_under(earlier.moving)  # the new map is not its map
        transform.RemoveAttribute(REPORT)  # should the rest fail, the old summary must not describe the new map
        write_transform(transform, result["deformation"], request.fixed, request.moving)
        overlay.style_as_jacobian(jacobian)
        write_volume(jacobian, result["jacobian"])
        overlay.style_like(warped, request.moving)
        write_volume(warped, result["warped"])
        for role, volume in ((JACOBIAN, jacobian), (WARPED, warped)):
            for other in slicer.util.getNodesByClass("vtkMRMLTransformNode"):
                for stale in (JACOBIAN, WARPED):
                    if other.GetNodeReference(stale) is volume:
                        other.SetNodeReferenceID(stale, None)
            transform.SetNodeReferenceID(role, volume.GetID())
        in_use = [*request.input_nodes, *request.output_nodes]
        publish_companions(transform, result, (request.fixed, request.moving), in_use)
        transform.SetAttribute(REPORT, report)
    if placement.result_above(request.fixed):
        placement.take_from_under(request.fixed)  # or the Jacobian would be drawn over a scan that is elsewhere
    overlay.show(request.fixed, jacobian)
    return Registration.of(transform)
