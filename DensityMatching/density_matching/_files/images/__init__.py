"""NRRD, NIfTI and MetaImage files."""

from .header import FIELD_TYPE, Header
from .read import Frames, read_header, read_vectors

__all__ = ["FIELD_TYPE", "Frames", "Header", "read_header", "read_vectors"]
