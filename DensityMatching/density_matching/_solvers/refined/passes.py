"""The passes of `refined`, as data. Each looks at the scans afresh, sets its weights, and lowers the energy."""

from typing import NamedTuple


class Part(NamedTuple):
    """How much the detail of each counts in a field. That of bone adds to that of tissue."""

    lungs: float
    tissue: float  # or the user's `tissue_detail`, if that is more
    bone: float


WHOLE_CHEST, IN_LUNGS, IN_WALL, IN_BONE = Part(1, 0.3, 0), Part(1, 0, 0), Part(0, 1.6, 1.6), Part(0, 0.3, 1.6)


class Pass(NamedTuple):
    shrink: int
    node_step: int  # voxels of the level
    share: float  # of the level's iterations
    part: Part
    stiffness: float = 0.2  # times the weights of shear and bending
    volume: float = 0.5  # times the penalty; at full weight it would stop a deep breath short
    per_cell: int = 3  # samples along a cell's edge
    thinned: int = 1  # away from bone, one row of samples in so many is used
    mass: float = 1.0  # with less, there is no density action
    thin: bool = False  # whether the detail is that of thin things alone, which shows no edge of a lung or of fluid
    finds_change: bool = True
    weighs_lungs: bool = False  # whether their densities count as far as they can be trusted


RIGID = Pass(8, 2, 0.0, WHOLE_CHEST, stiffness=0, volume=0, per_cell=2, finds_change=False)
# Two guesses at the bulk of the motion. One is not misled by new fluid, and the other follows a deep breath.
WARY = (Pass(4, 4, 0.2, WHOLE_CHEST, stiffness=4, mass=0.3, thin=True, finds_change=False),)
BOLD = (
    Pass(8, 2, 0.4, WHOLE_CHEST, per_cell=2, finds_change=False),
    Pass(4, 4, 0.15, WHOLE_CHEST, finds_change=False),
)
# A third goes by bone alone, since lung and liver drag the ribs in both.
BONES = (Pass(4, 4, 0.12, IN_BONE, stiffness=5, mass=0.05, thin=True, finds_change=False),)
# The lungs slide along the wall, so each gets a field of its own. The wall's holds all that is not lung.
# The lungs go by thin things first, or a changed tumour's edge would drag the vessels.
LUNGS = (
    Pass(4, 2, 0.3, IN_LUNGS, per_cell=2, mass=0.3, thin=True),
    Pass(2, 4, 0.35, IN_LUNGS, stiffness=0.45, thinned=2),
    Pass(1, 4, 0.3, IN_LUNGS, stiffness=0.5, thinned=3),
    Pass(1, 4, 0.85, IN_LUNGS, stiffness=1.0, volume=0.8, weighs_lungs=True),
)
# So does the wall, or the ribs would follow a lung that fluid has lifted. They are held after that pass.
WALL = (
    Pass(4, 4, 0.12, IN_WALL, stiffness=0.6, thin=True),
    Pass(2, 4, 0.3, IN_WALL, volume=0.7, thinned=2),
    Pass(1, 5, 0.6, IN_WALL, stiffness=0.6, volume=5.5, thinned=4),
)
