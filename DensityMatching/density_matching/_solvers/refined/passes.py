"""The passes of `refined`, as data. Each looks at the scans afresh, sets its weights, and lowers the energy."""

from typing import Literal, NamedTuple


class Pass(NamedTuple):
    shrink: int
    node_step: int  # voxels of the level
    share: float  # of the level's iterations
    part: Literal["whole", "lungs", "wall", "bone"]  # whose detail counts
    stiffness: float = 0.2  # times the weights of shear and bending
    volume: float = 0.5  # times the penalty; at full weight it would stop a deep breath short
    per_cell: int = 3  # samples along a cell's edge
    trusts_mass: bool = True  # if not, it goes by thin things alone
    finds_change: bool = True
    weighs_lungs: bool = False  # whether their densities count as far as they can be trusted


RIGID = Pass(8, 2, 0.0, "whole", stiffness=0, volume=0, per_cell=2, finds_change=False)
# Two guesses at the bulk of the motion. One is not misled by new fluid, and the other follows a deep breath.
WARY = (
    Pass(8, 2, 0.25, "whole", stiffness=15, per_cell=2, trusts_mass=False, finds_change=False),
    Pass(4, 4, 0.12, "whole", stiffness=15, trusts_mass=False, finds_change=False),
    Pass(4, 4, 0.12, "whole", stiffness=2, trusts_mass=False),
)
BOLD = (
    Pass(8, 2, 0.4, "whole", per_cell=2, finds_change=False),
    Pass(4, 4, 0.15, "whole", finds_change=False),
)
# A third goes by bone alone, since a deep breath can carry the wall to the next rib in both.
BONES = (Pass(4, 4, 0.12, "bone", stiffness=5, trusts_mass=False, finds_change=False),)
# The lungs slide along the wall, so each gets a field of its own. The wall's holds all that is not lung.
# The lungs go by thin things first, or a changed tumour's edge would drag the vessels. The wall first looks for no
# change, or a diaphragm that lags would pass for one; it is stiff then, lest fluid on the pleura bend it.
LUNGS = (
    Pass(4, 2, 0.3, "lungs", stiffness=0.2, per_cell=2, trusts_mass=False),
    Pass(2, 4, 0.42, "lungs", stiffness=0.3),
    Pass(1, 4, 0.4, "lungs", stiffness=0.5),
    Pass(1, 4, 0.65, "lungs", stiffness=0.8, volume=1.7, weighs_lungs=True),
)
WALL = (
    Pass(4, 4, 0.12, "wall", stiffness=0.6, finds_change=False),
    Pass(2, 4, 0.3, "wall"),
    Pass(1, 5, 0.55, "wall", stiffness=0.6, volume=2.5),
)
