"""What a check can leave in the scene."""

from collections.abc import Sequence
from typing import Any

import slicer

from density_matching._host import Landmarks

from ..registration.companions import publish_companions
from ..registration.example import points_node
from ..registration.result import Registration
from ..scene import fields
from ..scene.writing import all_or_nothing
from .job import Review

COLOURS = {"fixed": (1.0, 0.3, 1.0), "moving": (0.2, 1.0, 0.2)}  # as in the view in two colours


def publish_bound(review: Review) -> None:
    """The whole check's bound replaces the quick one, if the transform is our unedited result for these scans."""
    request, result = review.request, Registration.of(review.request.transform)
    scans = (request.fixed, request.moving)
    if (
        result
        and (result.fixed, result.moving) == scans
        and fields.is_plain_grid(result.transform)
        and review.is_current
    ):
        with all_or_nothing():
            publish_companions(result.transform, review.images.bound.as_companions(), scans, list(request.nodes))


def add_automatic_landmarks(review: Review, rows: Sequence[int] | None = None) -> tuple[Any, Any]:
    """Two new point lists, for the fixed and the moving scan, with all the pairs or these."""
    pairs, nodes = review.automatic_landmarks, []
    chosen = list(range(len(pairs))) if rows is None else sorted(rows)
    labels = tuple(pairs.labels[row] for row in chosen)
    with all_or_nothing():
        for side, colour in COLOURS.items():
            name = f"{getattr(review.request, side).GetName()} automatic landmarks"
            node = points_node(name, Landmarks(getattr(pairs, side)[chosen], labels), colour)
            with slicer.util.NodeModify(node):
                for number, row in enumerate(chosen):
                    node.SetNthControlPointDescription(number, pairs.regions[row])
            nodes.append(node)
    return nodes[0], nodes[1]
