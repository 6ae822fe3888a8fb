"""One call of every kernel on awkward sizes, so that any back end can be held against the reference."""

import numpy as np
from scipy import ndimage

from density_matching._backends.filters import spline_matrix
from density_matching._backends.protocol import PAIRS, Curvature, DetailFilter, FlowInputs, MatchInputs, ShapeWeights

SHAPE, MOVING_SHAPE = (13, 11, 37), (12, 14, 35)  # no multiple of any vector or block size


def smooth_noise(seed, shape, spread=1.0, dtype=np.float32):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1, axes=(-3, -2, -1))
    return (spread * noise / noise.std()).astype(dtype)


NODES = (7, 6, 14)


def match_inputs(backend, per_cell, dtype=np.float32):
    """With samples that count for nothing, whole rows of them too, and samples that leave either scan."""
    random = np.random.default_rng(per_cell)
    samples = tuple(per_cell * (count - 3) for count in NODES)
    weights = random.random((2, *samples)) * (random.random(samples) > 0.2) * (random.random((*samples[:2], 1)) > 0.2)
    fixed, moving = (
        np.stack([1 + smooth_noise(seed, shape, 0.3, dtype), smooth_noise(seed + 1, shape, 1, dtype)], axis=-1)
        for seed, shape in ((1, SHAPE), (3, MOVING_SHAPE))
    )
    scans, (mass, detail) = map(backend.to_device, (fixed, moving)), map(backend.to_device, weights.astype(dtype))
    return MatchInputs(*scans, (0.5, 0.25, 1.0), (0.25, 1.5, -0.75), 3.25 / per_cell, per_cell, mass, detail)


def shape_weights(backend, shape, dtype=np.float32):
    volume, shear, bending = (np.exp(smooth_noise(seed, shape, 0.5, dtype)) for seed in (8, 9, 10))
    arrays = map(backend.to_device, (volume, smooth_noise(11, shape, 0.1, dtype), shear, bending))
    return ShapeWeights(*arrays, shear_knee=0.1, barrier=5.0, barrier_start=0.8)


def _noise(backend, seed, shape=SHAPE, spread=1.0, mean=0.0):
    return backend.to_device(mean + smooth_noise(seed, shape, spread))


def _add_scaled(backend):
    target = _noise(backend, 1)
    backend.add_scaled(target, -0.3, _noise(backend, 2))
    return [target]


def _add_share(backend):
    target, first, second = (_noise(backend, seed, mean=1.0) for seed in (1, 2, 3))
    earlier = backend.add_share(target, first, second, 7000.0)
    between = target.copy()
    backend.add_share(target, second, first, 7000.0, earlier)
    return [between, target]


def _descent(backend):
    pairs = []
    for seed in range(PAIRS):
        step = smooth_noise(seed, (3, *SHAPE))
        change = step * np.exp(smooth_noise(seed + 10, (3, *SHAPE), 0.5))
        pairs.append(Curvature(backend.to_device(step), backend.to_device(change), float(np.vdot(step, change))))
    gradient, ease = _noise(backend, 20, (3, *SHAPE)) + pairs[0].step, _noise(backend, 21, SHAPE, 0.1, 1.0)
    cases = ((0, None), (0, ease), (1, None), (2, ease), (PAIRS, None))
    return [result for count, scales in cases for result in backend.descent(gradient, pairs[:count], scales)]


def _root_and_detail(backend):
    usual, thick = ((0, 0, 0), (1.5,) * 3, (1.75,) * 3), ((3, 0, 1), (4, 1.5, 2), (7.5, 1.75, 2.5))
    return [
        backend.root_and_detail(_noise(backend, 1, size, 0.2, 1.0), 0.02, smoothing, DetailFilter(*widths, 0.03))
        for size, smoothing, widths in (((23, 5, 37), 0.7, usual), (SHAPE, 0, thick), ((3, 2, 5), 0.7, usual))
    ]


def _apply_matrix(backend):
    matrices = [spline_matrix(length, np.arange(-1, length, 0.7), 0.8) for length in SHAPE]
    return [
        backend.apply_matrix(_noise(backend, 1, shape), axis, matrix)
        for shape in (SHAPE, (*SHAPE, 3))
        for axis, matrix in enumerate(matrices)
    ] + [
        backend.apply_matrix(_noise(backend, 1), 2, matrices[2][:rows] * (np.arange(rows) != 1)[:, None])
        for rows in (3, 5)
    ]


def _apply_matrices(backend):
    """Growing and shrinking, with rows that are shorter than any vector before or after."""
    return [
        backend.apply_matrices(
            _noise(backend, 1, size), [spline_matrix(length, np.arange(-1, length, step)) for length in size[-3:]]
        )
        for size in (SHAPE, (2, 3, 4, 5), (3, 2, 3))
        for step in (0.3, 0.9, 1.7, 7)
    ]


def _matcher(backend):
    results = []
    for per_cell in (2, 3):
        matcher = backend.matcher(match_inputs(backend, per_cell))
        for seed in (5, 6):
            results += matcher(_noise(backend, seed, (3, *NODES)), _noise(backend, 7, NODES, 0.1))
    return results


def _shape_terms(backend):
    results = []
    for shape in (SHAPE, (4, 5, 4)):
        field, gradient = _noise(backend, 1, (3, *shape), 1.5), _noise(backend, 3, (3, *shape))
        terms = backend.shape_terms(field, 2.5, shape_weights(backend, shape), _noise(backend, 2, shape), gradient)
        results += [*terms, gradient, backend.swelling(field, 2.5)]
    return results


def _flow(backend):
    moving = _noise(backend, 1, (2, *MOVING_SHAPE), 0.35, 1.0)
    penalty, fixed = (_noise(backend, seed, SHAPE, 0.35, 1.0) for seed in (2, 3))
    valid = backend.to_device((smooth_noise(5, SHAPE) > -1).astype(np.float32))
    field, velocity = _noise(backend, 6, (3, *SHAPE), 0.2), np.clip(smooth_noise(7, (3, *SHAPE)), -2, 2)
    results = []
    for own_penalty, density_action in ((None, True), (penalty, False)):
        flow = backend.flow(FlowInputs(moving, (0.5, 1.0, -1.25), own_penalty, fixed, valid, density_action))
        terms = flow.terms(field)
        results += [*terms, flow.force(terms)]
    moved = flow.nudged(field, backend.to_device(velocity), 0.15)
    return [*results, moved, *flow.two_grids()(_noise(backend, 8, (3, *SHAPE)))]


# Each takes a back end and returns numbers and arrays.
KERNEL_CASES = {
    "dot": lambda backend: [backend.dot(_noise(backend, 1, mean=1.0), _noise(backend, 2, mean=1.0))],
    "add_scaled": _add_scaled,
    "add_share": _add_share,
    "descent": _descent,
    "root_and_detail": _root_and_detail,
    "apply_matrix": _apply_matrix,
    "apply_matrices": _apply_matrices,
    "blur": lambda backend: [
        backend.blur(_noise(backend, 1, size), s) for s in (1, 2) for size in (SHAPE, (3, 2, 5), (2, 3, 17))
    ],
    "warp": lambda backend: [
        backend.warp(
            _noise(backend, 1, (2, *MOVING_SHAPE)), _noise(backend, 2, (3, *SHAPE), 3), 0.7, (0.5, -1.0, 2.0), pitch
        )
        for pitch in (1.0, 0.75)
    ],
    "sampler": lambda backend: [
        backend.sampler([_noise(backend, seed, MOVING_SHAPE) for seed in range(4)])(
            _noise(backend, 5, (3, *SHAPE), 3), 0.7, (0.5, -1.0, 2.0), 0.75
        )
    ],
    "determinant": lambda backend: [backend.determinant(_noise(backend, 1, (3, *SHAPE)))],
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
