"""Carrying things from one scan to the other. What is exported here takes value types, and opens no file."""

from .carry import carry_image, carry_labels, carry_points, carry_segmentation, carry_structures
from .dose import Transfer, dose_grid, interpolate_dose, transfer_dose
from .route import Route

__all__ = [
    "Route",
    "Transfer",
    "carry_image",
    "carry_labels",
    "carry_points",
    "carry_segmentation",
    "carry_structures",
    "dose_grid",
    "interpolate_dose",
    "transfer_dose",
]
