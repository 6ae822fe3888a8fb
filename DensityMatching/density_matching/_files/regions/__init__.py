"""The one reader of masks and segments: label maps, Slicer's .seg.nrrd, RTSTRUCT and DICOM SEG."""

from .backdrop import Backdrop
from .choice import SEPARATOR, split_choice
from .masks import read_mask, read_segment, recorded_mask
from .read import Regions, RegionsLike, holds_regions, read_regions

__all__ = [
    "SEPARATOR",
    "Backdrop",
    "Regions",
    "RegionsLike",
    "holds_regions",
    "read_mask",
    "read_regions",
    "read_segment",
    "recorded_mask",
    "split_choice",
]
