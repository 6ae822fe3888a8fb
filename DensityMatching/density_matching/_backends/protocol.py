"""What a back end supplies: arrays, and the few kernels in which the solvers spend their time.

Arrays are C-contiguous float32 and live on the back end's device, unless they are typed as NumPy arrays.
Lengths are in voxels, and the components of a vector follow the array's axes. Sums are taken in float64.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .masks import Masks

Array = Any  # numpy.ndarray or cupy.ndarray
Shift = tuple[float, float, float]
A = TypeVar("A")
B = TypeVar("B")

NO_SHIFT: Shift = (0.0, 0.0, 0.0)
JACOBIAN_FLOOR = 0.02  # below it, the root of a half map's Jacobian stays as it is
SETTLED, MOST_ROUNDS = 0.002, 60  # voxels, and rounds of `Backend.settled`
PAIRS = 4  # the most earlier steps that `Backend.descent` takes


class Unavailable(Exception):
    """A back end cannot run here. The message says why."""


class Curvature(NamedTuple):
    """What one step has shown of an energy."""

    step: Array
    change: Array  # of the gradient
    product: float  # step · change


class DetailFilter(NamedTuple):
    """h / √(reach(h²) + noise²), with h = inner(a) − outer(a). Each Gaussian has a width for each axis, or 0."""

    inner: Sequence[float]
    outer: Sequence[float]
    reach: Sequence[float]
    noise: float


@dataclass(frozen=True, eq=False)
class MatchInputs:
    """All that the two image terms of `refined` need.

    A field of cubic B-spline coefficients (..., *nodes) spans `nodes` − 3 cells along each axis. Each cell has
    `per_cell` samples along an axis, at the centres of equal parts. Sample i lies at pitch · i + shift ∓ v in the
    fixed and in the moving arrays.
    """

    fixed: Array  # (*shape, 2): the root of the density and the detail, side by side
    moving: Array
    fixed_shift: Shift
    moving_shift: Shift
    pitch: float
    per_cell: int
    mass_weight: Array  # at each sample
    detail_weight: Array


class Match(NamedTuple):
    mass: float  # Σ mass_weight · ((1 + s) m − (1 − s) g)²
    detail: float  # Σ detail_weight · (N(m) − N(g))²
    gradient: Array  # of their sum, by the coefficients of v (3, *nodes)
    swelling_gradient: Array  # and by those of s (*nodes)


# Takes the coefficients of v and of s. Returns new arrays, which the caller may change.
Matcher = Callable[[Array, Array], Match]
# Takes the arguments of `Backend.warp` after its channels.
Sampler = Callable[[Array, float, Shift, float], Array]


@dataclass(frozen=True, eq=False)
class ShapeWeights:
    """The constants of the terms that look at the map alone. J₊ and J₋ are det(I ± Dv). Arrays are (*nodes)."""

    volume: Array  # of (√J₊ − √J₋ − expected · (√J₊ + √J₋))²
    expected: Array  # the swelling that costs nothing
    shear: Array  # of √(|Dv + Dvᵀ|² + shear_knee²) − shear_knee
    bending: Array  # of the squared sum of the coefficients' second differences
    shear_knee: float
    barrier: float  # of max(barrier_start − J, 0)², for both J
    barrier_start: float


class ShapeTerms(NamedTuple):
    volume: float
    shear: float
    bending: float
    barrier: float
    least_jacobian: float  # of either half map, at the knots


class FlowTerms(NamedTuple):
    mass: float  # Σ valid · (w − g)²
    volume: float  # Σ f (√J − 1)²
    least_jacobian: float
    warped: Array  # w
    pressure: Array  # f (1 − √J)


class FlowInputs(NamedTuple):
    """All that the paper's energy needs. With no displacement, fixed voxel x lies at x + shift in `moving`."""

    moving: Array  # (count, *shape): the root of the density, and then f unless that lies on the fixed grid
    shift: Shift
    fixed_penalty: Array | None
    fixed_root: Array
    valid: Array  # 0 and 1
    density_action: bool


# Takes b (3, *shape), which it may overwrite, to about (−Δ)⁻¹ b and the length of that's longest component.
VelocitySolver = Callable[[Array], tuple[Array, float]]


class Flow(Protocol):
    """The parts of a step of the paper's algorithm, on one level."""

    def terms(self, displacement: Array) -> FlowTerms: ...

    def force(self, terms: FlowTerms) -> Array:
        """b = −∇pressure + valid · (g∇w − w∇g). Without the density action the bracket is 2 (g − w) ∇w."""

    def two_grids(self) -> VelocitySolver: ...

    def nudged(self, displacement: Array, velocity: Array, step: float) -> Array:
        """About the displacement of ψ(x + step · velocity), from the six neighbours of each voxel.

        Up to a third of a voxel along each axis, no weight is negative. It misses only the products of two such steps.
        """


class Backend(Protocol):
    name: str
    device: str  # for people to read
    xp: Any  # the array module
    masks: Masks
    threads: int

    def both(self, first: Callable[[], A], second: Callable[[], B]) -> tuple[A, B]:
        """The results of two jobs that do not depend on each other. `second` may run on another thread."""

    def to_device(self, array: NDArray[Any]) -> Array:
        """A contiguous array of the same type. It may share memory with `array`."""

    def to_host(self, array: Array) -> NDArray[Any]: ...

    def dot(self, first: Array, second: Array) -> float: ...

    def add_scaled(self, target: Array, scale: float, source: Array) -> None:
        """target += scale * source."""

    def descent(self, gradient: Array, pairs: Sequence[Curvature], ease: Array | None) -> tuple[Array, float]:
        """The direction of L-BFGS, and the length of its longest component. The newest pair comes last.

        `ease` scales the first guess at the inverse Hessian, unknown by unknown.
        """

    def apply_matrix(self, values: Array, axis: int, matrix: NDArray[np.float32]) -> Array:
        """Multiplies each line of an array along `axis` by a banded matrix (new length, old length)."""

    def apply_matrices(self, values: Array, matrices: Sequence[NDArray[np.float32]]) -> Array:
        """The same along each of the last three axes."""

    def blur(self, values: Array, sigma: float) -> Array:
        """A Gaussian, cut at two standard deviations and mirrored at the edge."""

    def root_and_detail(self, density: Array, air: float, smoothing: float, detail: DetailFilter) -> Array:
        """Side by side: √(density + air) after a Gaussian of `smoothing`, and the detail of that root without it."""

    def warp(
        self, channels: Array, displacement: Array, scale: float = 1.0, shift: Shift = NO_SHIFT, pitch: float = 1.0
    ) -> Array:
        """Each of `channels` (count, ...) at pitch·x + scale·displacement(x) + shift: trilinear, and clamped."""

    def sampler(self, channels: Sequence[Array]) -> Sampler:
        """`warp` for four volumes that are read again and again."""

    def settled(self, field: Array, shape: tuple[int, ...], scale: float, shift: Shift, pitch: float) -> Array:
        """The w (3, *shape) with w = warp(field, w, ...), by repeating that. It converges where the field is mild."""

    def determinant(self, displacement: Array) -> Array:
        """det(I + Du) by central differences, one-sided at the faces."""

    def cosine_transform(self, field: Array, *, inverse: bool = False) -> Array:
        """The orthonormal DCT-II over the last three axes. It may overwrite `field`."""

    def poisson_solver(self, shape: tuple[int, ...]) -> Callable[[Array], Array]:
        """Takes b (count, *shape), which it may overwrite, to the v of mean 0 with −Δv = b − mean b. Edges mirror."""

    def matcher(self, inputs: MatchInputs) -> Matcher: ...

    def swelling(self, field: Array, node_step: float) -> Array:
        """s = (√J₊ − √J₋) / (√J₊ + √J₋) at the knots, from the spline's own derivatives. The outermost nodes get 0."""

    def shape_terms(
        self, field: Array, node_step: float, weights: ShapeWeights, swelling_gradient: Array, gradient: Array
    ) -> ShapeTerms:
        """Adds to `gradient` that of these terms, and that of Σ swelling_gradient · swelling(field)."""

    def flow(self, inputs: FlowInputs) -> Flow: ...
