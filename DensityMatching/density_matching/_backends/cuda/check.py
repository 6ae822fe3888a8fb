"""A small energy and gradient of each kind, and some masks: on card and processor, by every kernel."""

from typing import Any

import numpy as np

from ..protocol import Array, Backend, Curvature, FlowInputs, MatchInputs, ShapeWeights, Unavailable
from ..reference import ReferenceBackend

SHAPE, NODE_STEP, NODES = (9, 14, 35), 4, (5, 6, 11)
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
    first, second = (xp.stack([root, noise(-1, 1)], axis=-1) for root in (fixed, moving))
    mass, detail = (xp.maximum(noise(-1, 1, tuple(2 * (count - 3) for count in NODES)), 0) for _ in range(2))
    inputs = MatchInputs(first, second, SHIFT, SHIFT[::-1], 2.0, 2, mass, detail)
    at_nodes = noise(-2, 2, (3, *NODES))
    match = backend.matcher(inputs)(at_nodes, backend.swelling(at_nodes, NODE_STEP))
    volume, shear, bending = (noise(0, 1, NODES) for _ in range(3))
    weights = ShapeWeights(volume, volume / 8, shear, bending, shear_knee=0.1, barrier=5.0, barrier_start=0.9)
    shape = backend.shape_terms(at_nodes, NODE_STEP, weights, match.swelling_gradient, match.gradient)

    field, weight = noise(-1, 1, (3, *SHAPE)) / 8, valid.astype(np.float32)
    steps = backend.flow(FlowInputs(xp.stack([moving, fixed]), SHIFT, None, fixed, weight, True))
    flow = steps.terms(field)
    spectrum = backend.cosine_transform(steps.force(flow))
    backend.add_scaled(spectrum, 0.5, field)
    step = noise(0, 1)
    direction, _ = backend.descent(noise(0, 1), [Curvature(step, fixed, 4e3)], None)
    masks, specks = backend.masks, noise(-2, 1) > 0
    parts = masks.highest_around(masks.parts(specks)[0])
    closed = masks.doubled(masks.shrunk(masks.grown(noise(-19, 1) > 0)), (17, 28, 69))
    return {
        "numbering of connected parts": backend.to_host(parts).astype(np.float32),
        "closing of a mask": backend.to_host(closed).astype(np.float32),
        "mass term": match.mass,
        "detail term": match.detail,
        "volume term": shape.volume,
        "shear term": shape.shear,
        "bending term": shape.bending,
        "barrier term": shape.barrier,
        "least Jacobian of a half map": shape.least_jacobian,
        "gradient": backend.to_host(match.gradient),
        "energy of the flow": flow.mass + flow.volume,
        "least Jacobian of the flow": flow.least_jacobian,
        "optimiser's direction": backend.to_host(direction),
        "squared force": backend.dot(spectrum, spectrum),
        "largest force": float(spectrum.max()),
        "force": backend.to_host(backend.cosine_transform(spectrum, inverse=True)),
    }
