"""Testing an installation on known deformations."""

from .._commission.run import CHEST_VOXEL, NAMES, commission

__all__ = ["CHEST_VOXEL", "NAMES", "commission"]
