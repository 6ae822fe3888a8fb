"""The energy and the force of the paper's algorithm."""

from typing import Any

import numpy as np

from ..protocol import Array, FlowTerms


def flow_terms(
    xp: Any, jacobian: Array, moving_root: Array, penalty: Array, fixed_root: Array, valid: Array, density_action: bool
) -> FlowTerms:
    root_jacobian = xp.sqrt(xp.maximum(jacobian, 0))
    warped = root_jacobian * moving_root if density_action else moving_root
    pressure = penalty * (1 - root_jacobian)
    mass = float(xp.sum(valid * (warped - fixed_root) ** 2, dtype=np.float64))
    volume = float(xp.sum(pressure * (1 - root_jacobian), dtype=np.float64))
    return FlowTerms(mass, volume, float(jacobian.min()), warped, pressure)


def flow_force(xp: Any, terms: FlowTerms, fixed_root: Array, valid: Array, density_action: bool) -> Array:
    warped = terms.warped
    force = xp.empty((3, *warped.shape), dtype=warped.dtype)
    for axis in range(3):
        warped_slope = xp.gradient(warped, axis=axis)
        if density_action:
            pull = fixed_root * warped_slope - warped * xp.gradient(fixed_root, axis=axis)
        else:
            pull = 2 * (fixed_root - warped) * warped_slope
        force[axis] = valid * pull - xp.gradient(terms.pressure, axis=axis)
    return force
