"""Saying before a run that it will not fit, and what would."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

from .._backends import NUMBA_BYTES
from .._backends.cuda import CudaBackend
from .._backends.protocol import Backend, Unavailable
from .._backends.threads import core_count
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
FIELD, INVERSE_FIELD = 12, 18  # for each point; the second includes what making it takes
# What does not grow with the scans. It counts only against a limit, where a few megabytes too many end the process.
SUNDRIES, THREAD = 200e6, 10e6
COARSEST, FEWEST_USEFUL = 10.0, 100_000  # no advice goes beyond such voxels, in mm, or below so many of them
MARGIN = 1.03  # of advice, as the next process will not be the same size to the byte


@dataclass(frozen=True)
class _Extent:
    voxels: float
    volume: float  # mm³


@dataclass(frozen=True)
class Budget:
    """The memory that is left with the scans read, and what a run would take of it."""

    room: float  # bytes
    limit: Limit | None  # if that is what bounds the room
    is_limited: bool
    method: str
    scans: tuple[_Extent, ...]

    @classmethod
    def of(cls, fixed: Volume, moving: Volume, settings: Settings) -> "Budget":
        """Refuses scans that are too large at any resolution."""
        spare_address_space()
        free, limit = free_memory(), tightest_limit()
        room = math.inf if free is None else free
        loading = NUMBA_BYTES * (settings.backend != "numpy" and "numba" not in sys.modules)
        within = limit.free - loading - SUNDRIES - THREAD * (settings.threads or core_count()) if limit else math.inf
        scans = tuple(
            _Extent(each.voxel_count, each.voxel_count * each.voxel_volume) for each in (fixed.grid, moving.grid)
        )
        budget = cls(room, None, bool(limit), settings.method, scans)
        # The solver would crawl on disk. What grows with the scans is gone through only once or twice.
        room += min(free_swap(), budget.need(0))
        budget = replace(budget, room=min(room, within), limit=limit if within <= room else None)
        working = _most_working_voxels(fixed.grid, scans, settings.resolution)
        if budget.need(min(working, FEWEST_USEFUL)) > budget.room:
            raise budget._too_large(fixed, moving, working)
        return budget

    def need(self, working: float, scans: tuple[_Extent, ...] | None = None) -> float:
        """Bytes at the peak of a run on so many working voxels, with the field as coarse as it may be."""
        scans = scans or self.scans
        largest = max(scan.voxels for scan in scans)
        # The other methods' fields can be as fine as the scan, and cannot be made coarser.
        points = working if self.method == "refined" else max(working, largest)
        writing = KEPT * working + FIELD * points + max(INVERSE_FIELD * working, _for_volumes(scans))
        stages = RESAMPLING * (largest + working), BYTES_A_VOXEL[self.method] * working, writing
        return MASKS * sum(scan.voxels for scan in scans) + max(stages)

    def check(self, fixed: Grid, moving: Grid) -> None:
        """Refuses working grids that are too fine."""
        voxels, spacing = max(fixed.voxel_count, moving.voxel_count), fixed.spacing[0]
        if voxels <= MOST_WORKING_VOXELS and self.need(voxels) <= self.room:
            return

        def fits(coarser: float) -> bool:
            grids = (fixed, moving)
            fewer = max(math.prod((count - 1) * spacing / coarser + 2 for count in grid.shape) for grid in grids)
            return fewer <= FEWEST_USEFUL or (fewer <= MOST_WORKING_VOXELS and MARGIN * self.need(fewer) <= self.room)

        cause = f"needs {self._shortfall(self.need(voxels))}"
        if self.need(voxels) <= self.room:
            cause = f"makes {voxels:,} voxels, and {MOST_WORKING_VOXELS:,} is the limit"
        raise SettingError("resolution", f"of {spacing:.3g} mm {cause}; {_finest(spacing, fits):g} mm would fit")

    def most_field_points(self, working: Grid) -> float:
        """How fine a field must be is known only after the run. Under a limit, a coarser one is better than none."""
        if not self.is_limited:
            return math.inf
        masks = MASKS * sum(scan.voxels for scan in self.scans)
        left = self.room - masks - KEPT * working.voxel_count
        return max(min(left / (FIELD + INVERSE_FIELD), (left - _for_volumes(self.scans)) / FIELD), 1)

    def _shortfall(self, need: float) -> str:
        if self.limit:
            return (
                f"{_rounded_up(MARGIN * (self.limit.total - self.room + need) / 1e9):g} GB of memory and {self.limit}"
            )
        return f"{_rounded_up(MARGIN * need / 1e9):g} GB of memory and {self.room / 1e9:.2g} GB is free"

    def _too_large(self, fixed: Volume, moving: Volume, working: float) -> InputError:
        def fits(spacing: float) -> bool:
            smaller = tuple(_Extent(1.1 * scan.volume / spacing**3, scan.volume) for scan in self.scans)
            need = self.need(max(scan.voxels for scan in smaller), smaller) + 4 * sum(scan.voxels for scan in smaller)
            return spacing > COARSEST or MARGIN * need <= self.room + fixed.array.nbytes + moving.array.nbytes

        advice = "raise that limit" if self.limit else "close other programs"
        if (spacing := _finest(min(fixed.grid.spacing), fits)) <= COARSEST:
            advice += f", or resample both scans to voxels of {spacing:g} mm and set the resolution to that"
        shortfall = self._shortfall(self.need(min(working, MOST_WORKING_VOXELS)))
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
