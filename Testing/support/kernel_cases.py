"""One call of every kernel on awkward sizes, so that any back end can be held against the reference."""

import numpy as np
from scipy import ndimage

from density_matching._backends.filters import spline_matrix
from density_matching._backends.protocol import LEFT_OUT, CellGroup, MatchInputs, ShapeWeights

SHAPE, MOVING_SHAPE = (13, 11, 37), (12, 14, 35)  # no multiple of any vector or block size


def smooth_noise(seed, shape, spread=1.0, dtype=np.float32):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1, axes=(-3, -2, -1))
    return (spread * noise / noise.std()).astype(dtype)


def node_shape(step):
    return tuple((length - 1) // step + 2 for length in SHAPE)


def match_inputs(backend, step, dtype=np.float32):
    """Two groups of cells and some in neither, with padding on both sides and samples that leave the moving scan."""
    random = np.random.default_rng(step)
    nodes = node_shape(step)
    cells = np.arange(np.prod(nodes), dtype=np.int32).reshape(nodes)[:-1, :-1, :-1].ravel()
    kinds = random.integers(0, 4, len(cells))
    emphasis = np.where(random.random(SHAPE) < 0.1, LEFT_OUT, random.random(SHAPE)).astype(dtype)
    volumes = (
        1 + smooth_noise(1, SHAPE, 0.3, dtype),
        smooth_noise(2, SHAPE, 1, dtype),
        emphasis,
        1 + smooth_noise(3, MOVING_SHAPE, 0.3, dtype),
        smooth_noise(4, MOVING_SHAPE, 1, dtype),
        (random.random(MOVING_SHAPE) > 0.1).astype(np.uint8),
    )
    groups = (CellGroup(cells[kinds > 1], tuple(range(step)), 1.0), CellGroup(cells[kinds == 1], (1,), step**3))
    return MatchInputs(*map(backend.to_device, volumes), (0.25, 1.5, -0.75), step, groups)


def shape_weights(backend, shape, dtype=np.float32):
    stiffness = backend.to_device(np.exp(smooth_noise(8, shape, 0.5, dtype)))
    return ShapeWeights(stiffness, shear=0.3, shear_knee=0.1, bending=0.2, barrier=5.0, barrier_start=0.6)


def _noise(backend, seed, shape=SHAPE, spread=1.0, mean=0.0):
    return backend.to_device(mean + smooth_noise(seed, shape, spread))


def _add_scaled(backend):
    target = _noise(backend, 1)
    backend.add_scaled(target, -0.3, _noise(backend, 2))
    return [target]


def _apply_matrix(backend):
    matrices = [spline_matrix(length, np.arange(-1, length, 0.7), 0.8) for length in SHAPE]
    return [backend.apply_matrix(_noise(backend, 1), axis, matrix) for axis, matrix in enumerate(matrices)]


def _matcher(backend):
    results = []
    for step in (2, 3, 4):
        start, moved = (_noise(backend, seed, (3, *node_shape(step))) for seed in (5, 6))
        matcher = backend.matcher(match_inputs(backend, step), start)
        for displacement in (start, moved):
            results += matcher(displacement, _noise(backend, 7, node_shape(step), 0.1, 1.0))
    return results


def _shape_terms(backend):
    results = []
    for shape in (SHAPE, (2, 3, 2)):
        gradient = _noise(backend, 3, (3, *shape))
        displacement = _noise(backend, 1, (3, *shape), 0.7)
        weights = shape_weights(backend, shape)
        results += [*backend.shape_terms(displacement, 2, weights, _noise(backend, 2, shape), gradient), gradient]
    return results


def _flow(backend):
    jacobian, moving, penalty, fixed = (_noise(backend, seed, SHAPE, 0.35, 1.0) for seed in range(4))
    valid = backend.to_device((smooth_noise(5, SHAPE) > -1).astype(np.float32))
    results = []
    for density_action in (True, False):
        terms = backend.flow_terms(jacobian, moving, penalty, fixed, valid, density_action)
        results += [*terms, backend.flow_force(terms, fixed, valid, density_action)]
    return results


# Each takes a back end and returns numbers and arrays.
KERNEL_CASES = {
    "dot": lambda backend: [backend.dot(_noise(backend, 1, mean=1.0), _noise(backend, 2, mean=1.0))],
    "add_scaled": _add_scaled,
    "apply_matrix": _apply_matrix,
    "blur": lambda backend: [backend.blur(_noise(backend, 1, size), s) for s in (1, 2) for size in (SHAPE, (3, 2, 5))],
    "warp": lambda backend: [
        backend.warp(_noise(backend, 1, (2, *MOVING_SHAPE)), _noise(backend, 2, (3, *SHAPE), 3), 0.7, (0.5, -1.0, 2.0))
    ],
    "determinant": lambda backend: [backend.determinant(_noise(backend, 1, (3, *SHAPE)), step) for step in (1, 4)],
    "cosine_transform": lambda backend: [
        backend.cosine_transform(_noise(backend, 1, (3, *SHAPE)), inverse=inverse) for inverse in (False, True)
    ],
    "poisson_solver": lambda backend: [
        backend.poisson_solver(size)(_noise(backend, 1, (3, *size))) for size in (SHAPE, MOVING_SHAPE, (4, 19, 36))
    ],
    "matcher": _matcher,
    "shape_terms": _shape_terms,
    "flow": _flow,
}


def results_of(name, backend):
    results = KERNEL_CASES[name](backend)
    return [result if isinstance(result, float) else backend.to_host(result) for result in results]


def assert_same_results(name, backend, reference):
    for result, expected in zip(results_of(name, backend), results_of(name, reference), strict=True):
        assert np.asarray(result).dtype == np.asarray(expected).dtype
        np.testing.assert_allclose(result, expected, rtol=0, atol=2e-5 * np.abs(expected).max())
