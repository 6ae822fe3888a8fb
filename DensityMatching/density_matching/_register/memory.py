"""Saying before a run, or other work, that it will not fit, and what would."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from .._backends import LLVM_BYTES
from .._backends.cuda import CudaBackend
from .._backends.protocol import Backend, Unavailable
from .._backends.threads import core_count
from .._solvers.problem import ROLES
from .._system.memory import Limit, free_memory, free_swap, spare_address_space, tightest_limit
from .._values.errors import InputError, SettingError
from .._values.grid import Grid
from .._values.settings import Settings
from .._values.volume import Volume
from .products import SLAB
from .smooth_map import SmoothMap
from .working_grid import FEWEST_VOXELS, MOST_UPSAMPLING, MOST_VOXELS

# Peak bytes for each voxel of the working grid, with room to spare over what Testing/benchmarks/scaling.py finds.
BYTES_A_VOXEL = {"refined": 110, "flow": 200, "lddmm": 260}
# The same for a GPU, from the arrays that Testing/engine/backends/cuda/ counts, with room for gaps in CuPy's pool.
CARD_BYTES_A_VOXEL = {"refined": 170, "flow": 160, "lddmm": 220}
MOST_WORKING_VOXELS = 500_000_000  # the kernels index with 32 bits

# Bytes for each voxel of a scan: its masks, which stay; and what resampling and writing take for a while.
MASKS, RESAMPLING, WRITING = 2, 10, 3
SLAB_BYTES = 50  # for each voxel of a slab of the outputs
KEPT = 30  # for each working voxel, once the solver has ended
FIELD, BESIDE_FIELD = 12, 28  # for each point; beside it are the inverse, and a copy of either while that is sampled
FOR_DOSE, PLANNING, MEASURED = 4, 4, 3  # for each voxel of the two extras of a cone-beam pair, and of its two scans
# What does not grow with the scans. It counts only against a limit, where a few megabytes too many end the process.
SUNDRIES, THREAD = 200e6, 10e6
RESERVE = 60e6  # the same for work without a back end
COARSEST, FEWEST_USEFUL = 10.0, 100_000  # no advice goes beyond such voxels, in mm, or below so many of them
MARGIN = 1.03  # of advice, as the next process will not be the same size to the byte


@dataclass(frozen=True)
class _Extent:
    voxels: float
    volume: float  # mm³


@dataclass(frozen=True)
class Room:
    """The memory that is left."""

    free: float  # bytes
    limit: Limit | None  # if that is what bounds it
    is_limited: bool

    @classmethod
    def left(cls, reserve: float = RESERVE, swappable: float = math.inf) -> "Room":
        """`reserve` is kept back from a limit, for what does not grow with the scans."""
        spare_address_space()
        free, limit = free_memory(), tightest_limit()
        room = math.inf if free is None else free + min(free_swap(), swappable)
        within = limit.free - reserve if limit else math.inf
        return cls(min(room, within), limit if within <= room else None, bool(limit))

    def holds(self, need: float) -> bool:
        return need <= self.free

    def shortfall(self, need: float) -> str:
        if self.limit:
            total = _rounded_up(MARGIN * (self.limit.total - self.free + need) / 1e9)
            return f"{total:g} GB of memory and {self.limit}"
        return f"{_rounded_up(MARGIN * need / 1e9):g} GB of memory and {self.free / 1e9:.2g} GB is free"

    @property
    def remedy(self) -> str:
        return "raise that limit" if self.limit else "close other programs"


def require_memory(task: str, need: float, cheaper: Mapping[str, float]) -> None:
    """Refuses what does not fit. `cheaper` has what other ways would need, and the first that fits is advised."""
    if not (room := Room.left()).holds(need):
        ways = [way for way, less in cheaper.items() if room.holds(MARGIN * less)]
        raise InputError(f"{task} needs {room.shortfall(need)}; {', or '.join([room.remedy, *ways[:1]])}.")


def cone_beam_shortage(cone: Grid, planning: Grid, widened: Grid, field: Grid) -> str | None:
    """A warning if the two scans for a dose calculation do not fit. A run may learn of them only at its end."""
    points = widened.voxel_count * min(widened.voxel_volume / field.voxel_volume, 1)
    need = _for_dose(cone.voxel_count, planning.voxel_count, widened.voxel_count) + 2 * FIELD * points
    if (room := Room.left()).holds(need):
        return None
    return (
        f"The corrected cone-beam scan and the planning scan on it were left out, as they need {room.shortfall(need)}; "
        f"{room.remedy}, and register again."
    )


def registering_bytes(fixed: Volume, moving: Volume, settings: Settings) -> float:
    """For a registration that is a late part of other work, and so cannot be refused at its own start."""
    budget = Budget.unchecked(fixed, moving, settings)
    working = _most_working_voxels(fixed.grid, budget.scans, settings.resolution)
    return budget.need(working) + _reserve_for(settings) * budget.room.is_limited


@dataclass(frozen=True)
class Budget:
    """The memory that is left with the scans read, and what a run would take of it."""

    room: Room
    method: str
    scans: tuple[_Extent, ...]
    cone: int | None  # which of them was named as cone-beam CT

    @classmethod
    def unchecked(cls, fixed: Volume, moving: Volume, settings: Settings) -> "Budget":
        grids = fixed.grid, moving.grid
        scans = tuple(_Extent(each.voxel_count, each.voxel_count * each.voxel_volume) for each in grids)
        cone = ROLES.index(settings.cone_beam) if settings.cone_beam in ROLES else None
        budget = cls(Room(0, None, False), settings.method, scans, cone)
        # The solver would crawl on disk. What grows with the scans is gone through only once or twice.
        return replace(budget, room=Room.left(_reserve_for(settings), swappable=budget.need(0)))

    @classmethod
    def of(cls, fixed: Volume, moving: Volume, settings: Settings) -> "Budget":
        """Refuses scans that are too large at any resolution."""
        budget = cls.unchecked(fixed, moving, settings)
        working = _most_working_voxels(fixed.grid, budget.scans, settings.resolution)
        if not budget.room.holds(budget.need(min(working, FEWEST_USEFUL))):
            raise budget._too_large(fixed, moving, working)
        return budget

    def need(self, working: float, scans: tuple[_Extent, ...] | None = None) -> float:
        """Bytes at the peak of a run on so many working voxels, with the field as coarse as it may be."""
        scans = scans or self.scans
        largest = max(scan.voxels for scan in scans)
        # The other methods' fields can be as fine as the scan, and cannot be made coarser.
        points = working if self.method == "refined" else max(working, largest)
        writing = KEPT * working + FIELD * points + BESIDE_FIELD * working + _for_volumes(scans)
        if self.cone is not None and self.method == "refined":
            cone, planning = scans[self.cone].voxels, scans[1 - self.cone].voxels
            writing += _for_dose(cone, planning, largest)
        stages = RESAMPLING * (largest + working), BYTES_A_VOXEL[self.method] * working, writing
        return MASKS * sum(scan.voxels for scan in scans) + max(stages)

    def check(self, fixed: Grid, moving: Grid) -> None:
        """Refuses working grids that are too fine."""
        voxels, spacing = max(fixed.voxel_count, moving.voxel_count), fixed.spacing[0]
        if voxels <= MOST_WORKING_VOXELS and self.need(voxels) <= self.room.free:
            return

        def fits(coarser: float) -> bool:
            grids = (fixed, moving)
            fewer = max(math.prod((count - 1) * spacing / coarser + 2 for count in grid.shape) for grid in grids)
            return fewer <= FEWEST_USEFUL or (
                fewer <= MOST_WORKING_VOXELS and MARGIN * self.need(fewer) <= self.room.free
            )

        cause = f"needs {self.room.shortfall(self.need(voxels))}"
        if self.need(voxels) <= self.room.free:
            cause = f"makes {voxels:,} voxels, and {MOST_WORKING_VOXELS:,} is the limit"
        raise SettingError("resolution", f"of {spacing:.3g} mm {cause}; {_finest(spacing, fits):g} mm would fit")

    def most_field_points(self, working: Grid) -> float:
        """How fine a field must be is known only after the run. Under a limit, a coarser one is better than none."""
        if not self.room.is_limited:
            return math.inf
        masks = MASKS * sum(scan.voxels for scan in self.scans)
        left = self.room.free - masks - KEPT * working.voxel_count
        return max((left - _for_volumes(self.scans)) / (FIELD + BESIDE_FIELD), 1)

    def _too_large(self, fixed: Volume, moving: Volume, working: float) -> InputError:
        def fits(spacing: float) -> bool:
            smaller = tuple(_Extent(1.1 * scan.volume / spacing**3, scan.volume) for scan in self.scans)
            need = self.need(max(scan.voxels for scan in smaller), smaller) + 4 * sum(scan.voxels for scan in smaller)
            return spacing > COARSEST or MARGIN * need <= self.room.free + fixed.array.nbytes + moving.array.nbytes

        advice = self.room.remedy
        if (spacing := _finest(min(fixed.grid.spacing), fits)) <= COARSEST:
            advice += f", or resample both scans to voxels of {spacing:g} mm and set the resolution to that"
        shortfall = self.room.shortfall(self.need(min(working, MOST_WORKING_VOXELS)))
        return InputError(
            f"Registering {fixed.source.name} and {moving.source.name} needs {shortfall}, "
            f"which is too little at any resolution; {advice}."
        )


def coarse_field_warnings(smooth: SmoothMap | None, *scans: Grid) -> list[str]:
    if not smooth or all(smooth.parts_over(scan, smooth.most_points) == smooth.parts_over(scan) for scan in scans):
        return []
    return [
        "To stay within the limit on memory, the fields have fewer points than usual, so programs that interpolate "
        "them differently agree less closely where the map bends most; raise the limit to avoid that."
    ]


def check_fits_card(method: str, fixed: Grid, moving: Grid, backend: Backend) -> None:
    """Windows would not refuse the memory, but lend the card its own, and the run would crawl."""
    if isinstance(backend, CudaBackend):
        need, free = max(fixed.voxel_count, moving.voxel_count) * CARD_BYTES_A_VOXEL[method], backend.free_memory()
        if need > free:
            raise Unavailable(
                f"{backend.device} has {free / 1e9:.2g} GB free, and a resolution of {fixed.spacing[0]:.3g} mm "
                f"needs {need / 1e9:.2g} GB; free some, or choose a coarser resolution"
            )


def _reserve_for(settings: Settings) -> float:
    llvm = LLVM_BYTES * (settings.backend != "numpy" and "llvmlite" not in sys.modules)
    return SUNDRIES + llvm + THREAD * (settings.threads or core_count())


def _for_dose(cone: float, planning: float, widened: float) -> float:
    return MEASURED * cone + PLANNING * planning + max(PLANNING * planning, FOR_DOSE * widened)


def _for_volumes(scans: tuple[_Extent, ...]) -> float:
    return WRITING * scans[0].voxels + SLAB_BYTES * min(scans[0].voxels, SLAB)


def _most_working_voxels(fixed: Grid, scans: tuple[_Extent, ...], resolution: float | None) -> float:
    """Before the patient has been found in the scans: as if they were filled."""
    largest = max(scan.volume for scan in scans)
    if resolution:
        return 1.1 * largest / resolution**3
    native = scans[0].volume / min(fixed.spacing) ** 3
    automatic = min(max(native, min(native * MOST_UPSAMPLING**3, FEWEST_VOXELS)), MOST_VOXELS)
    return 1.15 * automatic * largest / scans[0].volume


def _finest(spacing: float, fits: Callable[[float], bool]) -> float:
    """The first round spacing beyond this one that fits."""
    while not fits(spacing := _rounded_up(1.01 * spacing)):
        pass
    return spacing


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")
