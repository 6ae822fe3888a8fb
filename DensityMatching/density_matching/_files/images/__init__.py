"""NRRD, NIfTI and MetaImage files."""

from .header import Header
from .read import Frames, read_header, read_vectors

__all__ = ["Frames", "Header", "read_header", "read_vectors"]
