"""The passes of `refined`, as data. Each looks at the scans afresh, sets its weights, and lowers the energy."""

from typing import NamedTuple


class Part(NamedTuple):
    """How much the detail of each counts in a field. That of bone adds to that of tissue."""

    lungs: float
    tissue: float  # or the user's `tissue_detail`, if that is more
    bone: float


WHOLE_CHEST, IN_LUNGS, IN_WALL, IN_BONE = Part(1, 0.3, 0), Part(1, 0, 0), Part(0, 1.6, 1.6), Part(0, 0, 1.6)
SUPPLE, STIFF = 0.2, 4.0
BRIEF = 0.12  # of the many iterations of a level that four passes share
WARY_MASS = 0.3


class Pass(NamedTuple):
    shrink: int
    node_step: int  # voxels of the level
    part: Part
    share: float = 1 / 3  # of the level's iterations
    stiffness: float = 0.5  # times the weights of shear and bending
    volume: float = 0.5  # times the penalty; at full weight it would stop a deep breath short
    per_cell: int = 3  # samples along a cell's edge
    mass: float = 1.0  # with less, there is no density action
    thin: bool = False  # whether the detail is that of thin things alone, which shows no edge of a lung or of fluid
    weighs_lungs: bool = False  # whether their densities count as far as they can be trusted

    @property
    def finds_change(self) -> bool:
        """Until the bulk of the motion is known, a lagging diaphragm would pass for one."""
        return self.part in (IN_LUNGS, IN_WALL)


RIGID = Pass(8, 2, WHOLE_CHEST, stiffness=0, volume=0, per_cell=2)
# Two guesses at the bulk of the motion. One is not misled by new fluid, and the other follows a deep breath.
WARY = (Pass(4, 4, WHOLE_CHEST, BRIEF, STIFF, mass=WARY_MASS, thin=True),)
BOLD = (Pass(8, 2, WHOLE_CHEST, stiffness=SUPPLE, per_cell=2), Pass(4, 4, WHOLE_CHEST, BRIEF, SUPPLE))
# A third goes by bone alone, since lung and liver drag the ribs in both.
BONES = (Pass(4, 4, IN_BONE, BRIEF, STIFF, mass=0, thin=True),)
# The lungs slide along the wall, so each gets a field of its own. The wall's holds all that is not lung.
# The lungs go by thin things first, or a changed tumour's edge would drag the vessels.
LUNGS = (
    Pass(4, 2, IN_LUNGS, BRIEF, SUPPLE, per_cell=2, mass=WARY_MASS, thin=True),
    Pass(2, 4, IN_LUNGS),
    Pass(1, 4, IN_LUNGS),
    Pass(1, 4, IN_LUNGS, 1.0, stiffness=0.9, weighs_lungs=True),
)
WALL = (Pass(2, 4, IN_WALL), Pass(1, 5, IN_WALL, 1.0, volume=5.0))
