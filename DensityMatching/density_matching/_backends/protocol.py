"""What a back end supplies: arrays, and the few kernels in which the solvers spend their time.

Arrays are C-contiguous float32 and live on the back end's device, unless they are typed as NumPy arrays.
Lengths are in voxels, and the components of a vector follow the array's axes. Sums are taken in float64.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Array = Any  # numpy.ndarray or cupy.ndarray
Shift = tuple[float, float, float]

LEFT_OUT = -1.0  # in `MatchInputs.emphasis`: this voxel is in neither image term


class Unavailable(Exception):
    """A back end cannot run here. The message says why."""


@dataclass(frozen=True, eq=False)
class CellGroup:
    """Cells of the control grid that are sampled alike: at `offsets` along each axis, so at its cube of voxels."""

    cells: NDArray[np.int32]  # the flat index of each cell's first node, ascending
    offsets: tuple[int, ...]
    weight: float  # how many voxels one sample stands for


@dataclass(frozen=True, eq=False)
class MatchInputs:
    """All that the two image terms of `refined` need on one level."""

    fixed_root: Array
    fixed_detail: Array
    emphasis: Array  # the detail term's weight at each fixed voxel, or LEFT_OUT
    moving_root: Array
    moving_detail: Array
    moving_valid: Array  # uint8; 0 is padding
    shift: Shift  # fixed voxel x lies at x + u(x) + shift in the moving arrays
    node_step: int
    groups: tuple[CellGroup, ...]


class Match(NamedTuple):
    mass: float  # Σ (√J · m∘ψ − g)²
    detail: float  # Σ emphasis · (N(m)∘ψ − N(g))²
    gradient: Array  # of their sum, by the displacement (3, *nodes)
    root_gradient: Array  # of their sum, by √J (*nodes)


# Takes the displacement (3, *nodes) and √J (*nodes). Returns new arrays, which the caller may change.
Matcher = Callable[[Array, Array], Match]


@dataclass(frozen=True, eq=False)
class ShapeWeights:
    """The constants of the terms that look at the map alone."""

    stiffness: Array  # at each node: multiplies its bending, and the shear of the cell corners that meet there
    shear: float  # α
    shear_knee: float  # δ
    bending: float  # κ
    barrier: float  # β
    barrier_start: float  # the Jacobian below which the barrier acts


class ShapeTerms(NamedTuple):
    shear: float
    bending: float
    barrier: float
    least_jacobian: float  # over the eight corners of every cell


class FlowTerms(NamedTuple):
    mass: float  # Σ valid · (w − g)²
    volume: float  # Σ f (√J − 1)²
    least_jacobian: float
    warped: Array  # w
    pressure: Array  # f (1 − √J)


class Backend(Protocol):
    name: str
    device: str  # for people to read
    xp: Any  # the array module

    def to_device(self, array: NDArray[Any]) -> Array:
        """A contiguous array of the same type. It may share memory with `array`."""

    def to_host(self, array: Array) -> NDArray[Any]: ...

    def dot(self, first: Array, second: Array) -> float: ...

    def add_scaled(self, target: Array, scale: float, source: Array) -> None:
        """target += scale * source."""

    def apply_matrix(self, values: Array, axis: int, matrix: NDArray[np.float32]) -> Array:
        """Multiplies each line of a volume along `axis` by a banded matrix (new length, old length)."""

    def blur(self, values: Array, sigma: float) -> Array:
        """A Gaussian, cut at two standard deviations and mirrored at the edge."""

    def warp(self, channels: Array, displacement: Array, scale: float = 1.0, shift: Shift = (0.0, 0.0, 0.0)) -> Array:
        """Each of `channels` (count, ...) at x + scale * displacement(x) + shift: trilinear, clamped at the edge."""

    def determinant(self, displacement: Array, node_step: int = 1) -> Array:
        """det(I + Du) by central differences, one-sided at the faces."""

    def cosine_transform(self, field: Array, *, inverse: bool = False) -> Array:
        """The orthonormal DCT-II over the last three axes. It may overwrite `field`."""

    def poisson_solver(self, shape: tuple[int, ...]) -> Callable[[Array], Array]:
        """Takes b (count, *shape), which it may overwrite, to the v of mean 0 with −Δv = b − mean b. Edges mirror."""

    def matcher(self, inputs: MatchInputs, start: Array) -> Matcher:
        """The image terms, over the samples that the displacement `start` puts on a valid moving voxel."""

    def shape_terms(
        self, displacement: Array, node_step: int, weights: ShapeWeights, jacobian_gradient: Array, gradient: Array
    ) -> ShapeTerms:
        """Adds to `gradient` that of these terms, and that of Σ jacobian_gradient · determinant(displacement)."""

    def flow_terms(
        self, jacobian: Array, moving_root: Array, penalty: Array, fixed_root: Array, valid: Array, density_action: bool
    ) -> FlowTerms:
        """The paper's energy, from volumes on the fixed grid. `valid` holds 0 and 1."""

    def flow_force(self, terms: FlowTerms, fixed_root: Array, valid: Array, density_action: bool) -> Array:
        """b = −∇pressure + valid · (g∇w − w∇g). Without the density action the bracket is 2 (g − w) ∇w."""
