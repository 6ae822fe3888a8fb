"""The panel's sections, from top to bottom."""

from .advanced import AdvancedSection
from .carry import CarrySection
from .compressibility import CompressibilitySection
from .cycle import CycleSection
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
    CycleSection,
    CarrySection,
    SpeedSection,
)
