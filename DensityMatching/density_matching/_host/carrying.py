"""Carrying things through a map, summing dose and exporting DICOM."""

from .._apply import Route, carry_image, carry_labels, carry_points, dose_grid, interpolate_dose, transfer_dose
from .._apply.job import DOSE_METHODS
from .._apply.summing import enclosing, shares_of
from .._files.dicom import Series, list_series
from .._files.dicom.series import by_position
from .._files.dicom.slices import Slice
from .._files.output import staged_file
from .._files.record import grid_from
from .._files.rt.registration import write_registration
from .._files.rt.writing import DicomScan
from .._register.intensity import calibrate

__all__ = [
    "DOSE_METHODS",
    "DicomScan",
    "Route",
    "Series",
    "Slice",
    "by_position",
    "calibrate",
    "carry_image",
    "carry_labels",
    "carry_points",
    "dose_grid",
    "enclosing",
    "grid_from",
    "interpolate_dose",
    "list_series",
    "shares_of",
    "staged_file",
    "transfer_dose",
    "write_registration",
]
