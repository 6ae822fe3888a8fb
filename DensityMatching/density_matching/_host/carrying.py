"""Carrying things through a map, summing dose and exporting DICOM."""

from .._apply import Route, carry_image, carry_labels, carry_points, dose_grid, interpolate_dose, transfer_dose
from .._apply.bands import BandSum, band_of
from .._apply.bounds import NOT_ASKED, ErrorBound, check_now
from .._apply.doubt import Doubt, doubt_of_dose, doubt_of_segments
from .._apply.inputs import Input
from .._apply.job import DOSE_METHODS, unit_of
from .._apply.summing import enclosing, scope_of_sum, shares_of
from .._apply.surfaces import masks_of
from .._files.dicom import Series, list_series
from .._files.dicom.series import by_position
from .._files.dicom.slices import Slice
from .._files.output import staged_file
from .._files.record import grid_from
from .._files.rt.dose import RtDose, read_dose
from .._files.rt.reading import modality_of
from .._files.rt.registration import write_registration
from .._files.rt.writing import DicomScan
from .._register.intensity import calibrate
from .._values.segmentation import distinct_names, of_label_map

__all__ = [
    "DOSE_METHODS",
    "NOT_ASKED",
    "BandSum",
    "DicomScan",
    "Doubt",
    "ErrorBound",
    "Input",
    "Route",
    "RtDose",
    "Series",
    "Slice",
    "band_of",
    "by_position",
    "calibrate",
    "carry_image",
    "carry_labels",
    "carry_points",
    "check_now",
    "distinct_names",
    "dose_grid",
    "doubt_of_dose",
    "doubt_of_segments",
    "enclosing",
    "grid_from",
    "interpolate_dose",
    "list_series",
    "masks_of",
    "modality_of",
    "of_label_map",
    "read_dose",
    "scope_of_sum",
    "shares_of",
    "staged_file",
    "transfer_dose",
    "unit_of",
    "write_registration",
]
