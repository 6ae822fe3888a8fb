"""The quality check and its report."""

from .._api.quality_check import QualityCheck
from .._files.landmarks import read_landmark_pairs
from .._files.output import check_folder, staged_folder
from .._files.record import array_checksum, describe_grid, describe_volume
from .._qa.bound import bound_on, labels_on
from .._qa.check import Check, check_deformation
from .._qa.consistency import RegisterBack
from .._qa.findings import headline, judge
from .._qa.inputs import TolerancesLike, read_limits
from .._qa.places import FOLD_SCORE, MOST_PLACES, Place
from .._qa.record import NAMES
from .._qa.segments import Segment
from .._qa.tolerances import Tolerances
from .._register.folds import folded_cells
from .._register.guides import Guides
from .._report.libraries import require

__all__ = [
    "FOLD_SCORE",
    "MOST_PLACES",
    "NAMES",
    "Check",
    "Guides",
    "Place",
    "QualityCheck",
    "RegisterBack",
    "Segment",
    "Tolerances",
    "TolerancesLike",
    "array_checksum",
    "bound_on",
    "check_deformation",
    "check_folder",
    "describe_grid",
    "describe_volume",
    "folded_cells",
    "headline",
    "judge",
    "labels_on",
    "read_landmark_pairs",
    "read_limits",
    "require",
    "staged_folder",
]
