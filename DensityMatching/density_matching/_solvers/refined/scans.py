"""The two scans on every level, in the forms that the passes ask for."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..._backends.filters import blurred_by_axis, gaussian_matrix, through
from ..._backends.protocol import Array, Backend, Sampler
from ..problem import Images, Patch, Shading
from ..pyramid import AIR_FLOOR, build_pyramid, root_of, smoothly_halved
from ..spline import Box, Lattice
from .detail import detail_filter, detail_of, thin_parts
from .surroundings import clear_surroundings, patient_and_devices

COARSEST = 8
BONE_ABOVE, NEAR_DEVICE = 1.13, 0.0001  # densities
T = TypeVar("T")


def _kept(method: Callable[..., T]) -> Callable[..., T]:
    """Like `functools.cache`, but the arrays go with the object."""

    def lookup(scans: "Scans", *arguments: object) -> T:
        key = (method.__name__, *arguments)
        with scans._locks.setdefault(key, threading.Lock()):  # the lungs' and the wall's passes may run at once
            if (value := scans._kept.get(key)) is None:
                value = scans._kept[key] = method(scans, *arguments)
            return value

    return lookup


class Scans:
    """Without couch and clothes, and without the shading that is known so far. A copy shares the arrays."""

    def __init__(self, finest: Images, backend: Backend) -> None:
        """Clears the surroundings in `finest` itself, since fresh memory is slow."""

        def bare(role: str) -> tuple[Array, Array]:
            density = getattr(finest, role)
            patient, gas, devices = patient_and_devices(density, getattr(finest, f"{role}_valid"), backend)
            softened = backend.blur((patient & ~gas).astype(np.float32), 1)
            covered = backend.masks.doubled(devices > NEAR_DEVICE, patient.shape) & (softened < 0.99)
            clear_surroundings(density, patient, backend)
            return softened, covered

        fixed, moving = backend.both(lambda: bare("fixed"), lambda: bare("moving"))
        self.backend, self._marks = backend, {"fixed": fixed, "moving": moving}
        self.pyramid = build_pyramid(finest, COARSEST, backend)
        self.window: Box | None = None  # all that the passes will need of the finest level, if not the whole
        self.shading: Shading | None = None
        self._locks: dict[tuple[object, ...], threading.Lock] = {}
        self._kept: dict[tuple[object, ...], Any] = {}

    def set_shading(self, shading: Shading) -> None:
        self.shading = shading
        for key in list(self._kept):
            if key[0] in ("_matched", "_surveyed", "_bone") and key[1] == shading.role:
                del self._kept[key]

    def release_matched(self) -> None:
        """Once the passes are over."""
        for key in [key for key in self._kept if key[0] == "_matched"]:
            del self._kept[key]

    def nearest(self, shrink: int) -> int:
        """That level, or the coarsest that there is."""
        return min(shrink, max(self.pyramid))

    def lattice(self, role: str, shrink: int) -> Lattice:
        shift = np.array(self.pyramid[1].shift) * (role == "moving")
        return Lattice(-shift, shrink, getattr(self.pyramid[shrink], role).shape)

    def as_scanned(self, role: str, shrink: int) -> Patch:
        return Patch(self.lattice(role, shrink), getattr(self.pyramid[shrink], role))

    def _shading_of(self, role: str) -> Shading | None:
        return self.shading if self.shading and self.shading.role == role else None

    def _without(self, shading: Shading | None, role: str, shrink: int) -> Patch:
        lattice, values = self.as_scanned(role, shrink)
        if shading:
            known, fitted = shading.gain_and_offset
            gain, offset = known.resampled(fitted, lattice, self.backend)
            values = self.backend.xp.maximum((values - offset) / gain, 0)
        return Patch(lattice, values)

    def surveyed(self, role: str, shrink: int) -> Sampler:
        """Of four volumes: the density; 1 where it is valid; 1 within the patient; and bone less covered skin."""
        return self._surveyed(role, shrink, self._shading_of(role))

    @_kept
    def _surveyed(self, role: str, shrink: int, shading: Shading | None) -> Sampler:
        density = self._without(shading, role, shrink).values
        patient, covered = self._marks[role]
        marks = (self._on_level(each, role, shrink) for each in (patient, self._bone(role, shading) - covered))
        return self.backend.sampler([density, self._trusted(role, shrink), *marks])

    def _on_level(self, halved: Array, role: str, shrink: int) -> Array:
        lattice = self.lattice(role, shrink)
        return Lattice(lattice.origin, 2, halved.shape).resampled(halved, lattice, self.backend)

    def _trusted(self, role: str, shrink: int) -> Array:
        """1 where a voxel is valid. Filters are wrong at the array's faces, which are 0; padding is worse, and -3."""
        valid = getattr(self.pyramid[shrink], f"{role}_valid")
        inner = tuple(slice(1, -1) if length >= 4 else slice(None) for length in valid.shape)
        result = self.backend.xp.zeros(valid.shape, dtype=np.float32)
        result[inner] = 4 * valid[inner].astype(np.float32) - 3
        return result

    @_kept
    def witnesses(self, role: str) -> Patch:
        """The fine vessels and ribs, by which two maps are compared."""
        shrink = self.nearest(2)
        lattice, vessels = self.vessels(role, shrink)
        is_inside = self._on_level(self._marks[role][0], role, shrink) > 0.9
        return Patch(lattice, vessels * (is_inside & (self._trusted(role, shrink) > 0)))

    @_kept
    def _bone(self, role: str, shading: Shading | None) -> Array:
        """Its share around every second voxel. On coarser levels, lung would blur the thin ribs away."""
        is_bone = self._without(shading, role, 1).values[::2] > BONE_ABOVE
        matrices = [np.eye(len(is_bone), dtype=np.float32), *(gaussian_matrix(n, 1)[::2] for n in is_bone.shape[1:])]
        return through(is_bone.astype(np.float32), matrices, self.backend)

    @_kept
    def vessels(self, role: str, shrink: int) -> Patch:
        """The detail of thin things alone, which mass that comes or goes cannot mislead. It needs no shading."""
        detail = detail_of(self._thin_parts(role, shrink), self.pyramid[shrink].scan_voxel, self.backend)
        return Patch(self.lattice(role, shrink), detail)

    def matched(self, role: str, shrink: int, thin: bool) -> Patch:
        """The root of the density and the detail, side by side."""
        return self._matched(role, shrink, thin, self._shading_of(role))

    @_kept
    def _matched(self, role: str, shrink: int, thin: bool, shading: Shading | None) -> Patch:
        backend, scan_voxel = self.backend, self.pyramid[shrink].scan_voxel
        lattice, density = self._without(shading, role, shrink)
        if self.window and shrink == 1:
            last = np.array(lattice.shape)
            low = np.clip(self.window[0] - lattice.origin, 0, np.maximum(last - 8, 0)).astype(int)
            high = np.clip(self.window[1] - lattice.origin, low + 8, None).astype(int)
            density = backend.xp.ascontiguousarray(density[tuple(map(slice, low.tolist(), high.tolist()))])
            lattice = Lattice(lattice.origin + low, 1, density.shape)
        smoothing = 0.7 if shrink == 1 else 0  # or the densities, where they are trusted most, would match noise
        if thin:
            root = root_of(blurred_by_axis(density, [smoothing] * 3, backend), backend)
            return Patch(lattice, backend.xp.stack([root, self.vessels(role, shrink).values], axis=-1))
        return Patch(lattice, backend.root_and_detail(density, AIR_FLOOR, smoothing, detail_filter(scan_voxel)))

    @_kept
    def _thin_parts(self, role: str, shrink: int) -> Array:
        if shrink > 2:
            return smoothly_halved(self._thin_parts(role, shrink // 2), self.backend)
        return thin_parts(root_of(self.as_scanned(role, shrink).values, self.backend), self.backend)
