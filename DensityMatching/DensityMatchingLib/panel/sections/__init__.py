"""The panel's sections, from top to bottom."""

from .advanced import AdvancedSection
from .compressibility import CompressibilitySection
from .guides import GuidesSection
from .inputs import InputsSection
from .outputs import OutputsSection
from .results import ResultsSection
from .review import ReviewSection
from .run import RunSection
from .speed import SpeedSection

SECTIONS = (
    InputsSection,
    GuidesSection,
    CompressibilitySection,
    OutputsSection,
    AdvancedSection,
    RunSection,
    ResultsSection,
    ReviewSection,
    SpeedSection,
)
