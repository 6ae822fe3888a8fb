"""Looking at a scan around a few points. It needs no calibration, and touches only the voxels that it looks at."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._register.intensity import PADDING_BELOW_HU
from ..._values.volume import Volume

Points = NDArray[np.float64]

_CLEAR = 8.0  # mm of air all round a point outside the body; a marker on the skin has less
_EMPTY, _SOLID = 0.12, 0.5  # between air at 0 and soft tissue at 1
_RAY_STEPS = 64


class Probe:
    def __init__(self, scan: Volume) -> None:
        self.grid, self._scan = scan.grid, scan
        sample = scan.array[tuple(slice(None, None, -(-count // 48)) for count in scan.grid.shape)].astype(np.float32)
        sample = sample[np.isfinite(sample) & (sample >= PADDING_BELOW_HU)]
        air, tissue = np.percentile(sample, [2, 95]) if sample.size else (0.0, 0.0)
        self._air, self._span = float(air), float(tissue - air)

    def in_body(self, points: Points) -> NDArray[np.bool_]:
        """Whether each point is in the scan, and either near matter or enclosed by it, as in the trachea."""
        inside = self.grid.contains(points)
        if not self._span:
            return inside
        near = self._densities(points[:, None] + _cube(5) * _CLEAR / 2).max(axis=1) > _EMPTY
        edges = np.array(self.grid.shape)[:, None] * self.grid.steps
        rays = np.stack([edges, -edges], axis=1)[:, :, None] * np.linspace(0, 0.6, _RAY_STEPS)[:, None]
        apart = np.flatnonzero(inside & ~near)
        hits = self._densities(points[apart, None, None, None] + rays).max(axis=-1) > _SOLID
        near[apart] = hits.all(axis=-1).sum(axis=-1) >= 2
        return inside & near

    def patches(self, points: Points, step: float) -> NDArray[np.float32]:
        """The detail around each point, scaled so that the product of two is their correlation.

        Broad edges are taken out: they look alike from anywhere along them.
        """
        cubes = self._densities(points[:, None] + _cube(7) * step, nearest=False).reshape(-1, 7, 7, 7)
        values = (cubes - ndimage.uniform_filter(cubes, (1, 3, 3, 3)))[:, 1:-1, 1:-1, 1:-1].reshape(len(points), -1)
        return values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-3)

    def _densities(self, points: Points, nearest: bool = True) -> NDArray[np.float32]:
        values = self._scan.sample(points, nearest=nearest or self._scan.array.dtype == np.float16)
        densities = np.nan_to_num((values.astype(np.float32) - self._air) / (self._span or 1.0))
        return np.where(self.grid.contains(points), np.clip(densities, 0, 1.2), 0).astype(np.float32)


def _cube(width: int) -> Points:
    return np.indices((width,) * 3, np.float64).reshape(3, -1).T - (width - 1) / 2
