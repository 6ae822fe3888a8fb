"""A small energy and gradient of each kind, on the card and on the processor. Together they use every kernel."""

from typing import Any

import numpy as np

from ..protocol import LEFT_OUT, Array, Backend, CellGroup, MatchInputs, ShapeWeights, Unavailable
from ..reference import ReferenceBackend

SHAPE, NODE_STEP, NODES = (9, 14, 35), 4, (4, 5, 10)
SHIFT = (0.25, -0.5, 1.0)
TOLERANCE = 1e-4  # of the largest value; rounding alone stays a hundred times below it


def check_against_processor(backend: Backend) -> None:
    found = _results(backend)
    for name, expected in _results(ReferenceBackend()).items():
        error = np.abs(found[name] - expected).max() / np.abs(expected).max()
        if not error <= TOLERANCE:
            raise Unavailable(
                f"{backend.device} failed its self-check: the {name} differs from the processor's "
                f"by {100 * error:.2g} %"
            )


def _results(backend: Backend) -> dict[str, Any]:
    xp, random = backend.xp, np.random.default_rng(0)

    def noise(low: int, high: int, shape: tuple[int, ...] = SHAPE) -> Array:
        # In 64ths, positions are exact. Rounding could otherwise put one across a voxel's edge, where slopes jump.
        return backend.to_device((random.integers(64 * low, 64 * high, shape) / 64).astype(np.float32))

    fixed, moving = (xp.sqrt(backend.blur(noise(0, 1), 1)) for _ in range(2))
    valid = noise(-1, 9) > 0
    cells = np.arange(np.prod(NODES), dtype=np.int32).reshape(NODES)[:-1, :-1, :-1].ravel()
    groups = (CellGroup(cells[::2], (0, 1, 2, 3), 1.0), CellGroup(cells[1::2], (1, 3), 8.0))
    emphasis = xp.where(valid, noise(0, 1), np.float32(LEFT_OUT))
    inputs = MatchInputs(
        fixed, noise(-1, 1), emphasis, moving, noise(-1, 1), valid.view(np.uint8), SHIFT, NODE_STEP, groups
    )
    at_nodes = noise(-1, 1, (3, *NODES))
    match = backend.matcher(inputs, at_nodes)(at_nodes, backend.determinant(at_nodes, NODE_STEP))
    weights = ShapeWeights(noise(1, 2, NODES), shear=0.3, shear_knee=0.1, bending=0.2, barrier=5.0, barrier_start=0.8)
    shape = backend.shape_terms(at_nodes, NODE_STEP, weights, match.root_gradient, match.gradient)

    field, weight = noise(-1, 1, (3, *SHAPE)) / 8, valid.astype(np.float32)
    warped = backend.warp(xp.stack([moving, fixed]), field, 2.0, SHIFT)
    flow = backend.flow_terms(backend.determinant(field), warped[0], warped[1], fixed, weight, True)
    spectrum = backend.cosine_transform(backend.flow_force(flow, fixed, weight, True))
    backend.add_scaled(spectrum, 0.5, field)
    return {
        "mass term": match.mass,
        "detail term": match.detail,
        "shear term": shape.shear,
        "bending term": shape.bending,
        "barrier term": shape.barrier,
        "least Jacobian of a corner": shape.least_jacobian,
        "gradient": backend.to_host(match.gradient),
        "energy of the flow": flow.mass + flow.volume,
        "least Jacobian of the flow": flow.least_jacobian,
        "squared force": backend.dot(spectrum, spectrum),
        "largest force": float(spectrum.max()),
        "force": backend.to_host(backend.cosine_transform(spectrum, inverse=True)),
    }
