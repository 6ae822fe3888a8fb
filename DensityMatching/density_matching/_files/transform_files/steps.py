"""The steps that lead from a fixed point to its moving point, and the one ITK transform that they make together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike, NDArray

from ..._register.inverse import invert_points
from ..._values.deformation import Deformation
from ..._values.errors import InputError
from ..._values.grid import Grid
from ..itk import deformation_of, sampled_transform, transform_of

MOST_NODES = 4e6  # at which a chain is sampled if ITK cannot express it
_THIN_PLATE_DETAIL = 2.5  # mm; the spline has a kink at each landmark
_GOOD_RESIDUAL = 0.1  # mm

Points: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class ThinPlate:
    spline: Any  # SciPy's interpolator, from (n, 3) points to their images


@dataclass(frozen=True, eq=False)
class Inverse:
    forward: Step


@dataclass(frozen=True, eq=False)
class Sum:
    """Both act on the same point, and their displacements add up."""

    first: Sequence[Step]
    second: Sequence[Step]


Step: TypeAlias = sitk.Transform | ThinPlate | Inverse | Sum  # in a list, the first acts first


def inverted(steps: Sequence[Step]) -> list[Step]:
    def one(step: Step) -> Step:
        if isinstance(step, sitk.Transform) and step.IsLinear():
            matrix, offset = matrix_of(step)
            back = np.linalg.inv(matrix)
            return sitk.AffineTransform(back.ravel().tolist(), (-back @ offset).tolist())
        return step.forward if isinstance(step, Inverse) else Inverse(step)

    return [one(step) for step in reversed(steps)]


def matrix_of(linear: sitk.Transform) -> tuple[Points, Points]:
    """`matrix @ x + offset` is the image of `x`."""
    images = np.array([linear.TransformPoint(point) for point in np.eye(4, 3).tolist()])
    return (images[:3] - images[3]).T, images[3]


def b_spline(coefficients: NDArray[np.float64], knots: Grid, order: int = 3) -> sitk.Transform:
    """From coefficients (3, *knots.shape). As in ITK, it moves nothing where some of a point's knots are lacking."""
    images = [sitk.GetImageFromArray(np.ascontiguousarray(each)) for each in coefficients]
    for image in images:
        image.SetSpacing(knots.spacing[::-1])
        image.SetOrigin(knots.origin)
        image.SetDirection(np.array(knots.axes)[::-1].T.ravel().tolist())
    return sitk.BSplineTransform(images, order)


def padded(coefficients: NDArray[np.float64], knots: Grid, width: int, mode: Any) -> tuple[NDArray[np.float64], Grid]:
    """With `width` more knots at each face, which widens the region in which ITK evaluates the spline."""
    wider = np.pad(coefficients, [(0, 0), *[(width, width)] * 3], mode)
    return wider, Grid.of(wider.shape[1:], knots.spacing, knots.to_points([-width] * 3), knots.axes)


def itk_grid(size: ArrayLike, spacing: ArrayLike, origin: ArrayLike, direction: ArrayLike) -> Grid:
    """From ITK's terms: sizes from the fastest axis on, and a matrix whose columns are the axes."""
    return Grid.of(np.flip(size), np.flip(spacing), origin, np.reshape(direction, (3, 3)).T[::-1])


def leaves_of(steps: Sequence[Step]) -> Iterator[sitk.Transform | ThinPlate]:
    for step in steps:
        if isinstance(step, Inverse):
            yield from leaves_of([step.forward])
        elif isinstance(step, Sum):
            yield from leaves_of([*step.first, *step.second])
        elif isinstance(step, sitk.CompositeTransform):
            yield from leaves_of([step.GetNthTransform(at).Downcast() for at in range(step.GetNumberOfTransforms())])
        else:
            yield step


def joined(steps: Sequence[Step], scan: Grid | None, name: str, notes: list[str]) -> sitk.Transform:
    """Exact where ITK has a class for every step, and otherwise a field over `scan`, in which the first step starts."""
    if all(isinstance(step, sitk.Transform) for step in steps):
        return steps[0] if len(steps) == 1 else sitk.CompositeTransform(list(steps)[::-1])
    if scan is None:
        raise InputError(f"{name} can be computed only over a scan; give it together with the fixed scan.")
    spacing = np.minimum(scan.spacing, min(map(_detail, leaves_of(steps))))
    lattice = _lattice(scan, spacing, np.full(3, -0.5), np.array(scan.shape) - 0.5)
    nodes, misses = lattice.points(), [np.zeros(1)]
    displacement = _carried(steps, nodes, lattice, misses) - nodes
    if (worst := max(each.max() for each in misses)) > _GOOD_RESIDUAL:
        share = max(np.mean(each > _GOOD_RESIDUAL) for each in misses)
        notes.append(
            f"{name} had to be inverted, but folds or tears; at {100 * share:.2g} % of the scan the inverse misses, "
            f"by up to {worst:.2g} mm."
        )
    return transform_of(Deformation(displacement.astype(np.float32), lattice))


def _detail(leaf: sitk.Transform | ThinPlate) -> float:
    if isinstance(leaf, sitk.DisplacementFieldTransform):
        return float(min(leaf.GetFixedParameters()[6:9]))
    return _THIN_PLATE_DETAIL if isinstance(leaf, ThinPlate) else np.inf


def _lattice(like: Grid, spacing: ArrayLike, low: Points, high: Points) -> Grid:
    """Parallel to `like`, and covering its indices from `low` to `high`."""
    spacing = np.maximum(spacing, (np.prod((high - low) * like.spacing) / MOST_NODES) ** (1 / 3))
    first, last = np.floor(low * like.spacing / spacing), np.ceil(high * like.spacing / spacing)
    return Grid.of(last - first + 1, spacing, like.to_points(first * spacing / like.spacing), like.axes)


def _carried(steps: Sequence[Step], points: Points, lattice: Grid, misses: list[Points]) -> Points:
    """The images of `points`, of which there is one for each node of `lattice`."""
    for step in steps:
        if isinstance(step, ThinPlate):
            points = step.spline(points.reshape(-1, 3)).reshape(points.shape)
        elif isinstance(step, Sum):
            first, second = (_carried(part, points, lattice, misses) for part in (step.first, step.second))
            points = first + second - points
        elif isinstance(step, Inverse):
            points, missed = invert_points(_as_field(step.forward, points, lattice, misses), points)
            misses.append(missed)
        else:  # ITK maps many points only as the nodes of a grid, so a field first takes the nodes to them
            nodes = lattice.points()
            so_far = transform_of(Deformation((points - nodes).astype(np.float32), lattice))
            points = nodes + sampled_transform(sitk.CompositeTransform([step, so_far]), lattice).displacement
    return points


def _as_field(step: Step, targets: Points, lattice: Grid, misses: list[Points]) -> Deformation:
    """A step over all the points that it may take to `targets`. A field continues beyond its edge, as in Slicer."""
    if isinstance(step, sitk.DisplacementFieldTransform):
        return deformation_of(step.GetDisplacementField())
    few = (slice(None, None, 4),) * 3
    moves = _carried([step], targets[few], lattice.cropped(few), misses) - targets[few]
    reach = lattice.to_indices(targets[few] - moves).reshape(-1, 3)
    margin = 4 + 0.5 * np.linalg.norm(moves, axis=-1).max() / np.array(lattice.spacing)
    region = _lattice(lattice, lattice.spacing, reach.min(axis=0) - margin, reach.max(axis=0) + margin)
    nodes = region.points()
    return Deformation((_carried([step], nodes, region, misses) - nodes).astype(np.float32), region)
