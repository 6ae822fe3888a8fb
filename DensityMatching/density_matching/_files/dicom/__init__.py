"""DICOM scans in folders and zips: list them, choose one, read its voxels or its headers."""

from .catalogue import find_series, list_series
from .instances import holds_dicom
from .read import read_headers, read_series
from .series import Series

__all__ = ["Series", "find_series", "holds_dicom", "list_series", "read_headers", "read_series"]
