"""Continuing values into the places where none is known."""

import numpy as np

from .._backends.filters import linear_matrix, through
from .._backends.protocol import Array, Backend
from .pyramid import halved


def filled(density: Array, valid: Array, backend: Backend) -> Array:
    """The density with its surroundings continued into the padding, whose edge would otherwise pass for anatomy."""
    if bool(valid.all()):
        return density
    weight = valid.astype(np.float32)
    return backend.xp.where(valid, density, spread(density * weight, weight, backend))


def spread(weighted: Array, weight: Array, backend: Backend) -> Array:
    """The local weighted mean, taken from further away wherever nothing near has weight."""
    weighted, weight = backend.blur(weighted, 1), backend.blur(weight, 1)
    if max(weight.shape) <= 2 or float(weight.min()) > 0.01:
        return weighted / backend.xp.maximum(weight, 1e-12)
    wider = spread(halved(weighted, backend), halved(weight, backend), backend)
    matrices = [linear_matrix(few, np.arange(many) / 2) for few, many in zip(wider.shape, weight.shape, strict=True)]
    return (weighted + 0.01 * through(wider, matrices, backend)) / (weight + 0.01)
