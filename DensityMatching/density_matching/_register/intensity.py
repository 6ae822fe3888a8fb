"""From a scan's own values to density, with water at 1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._values.errors import InputError
from .._values.settings import Settings
from .._values.volume import Volume
from .modality import TAKEN_FOR_CT, sign_of_mr
from .padding import Box, find_padding, thinned

PADDING_BELOW_HU = -1500.0  # a float: NumPy 2.0 can crash on comparing an array with an integer beyond its type
DENSEST = 4.0  # 3000 HU; metal beyond it would outweigh the anatomy
SHORTEST_EDGE = 4  # voxels
AT_ONCE = 2**16  # values; they stay in the cache
_MODALITIES = {"MR": "an MR", "PT": "a PET", "NM": "a nuclear medicine", "US": "an ultrasound", "RTDOSE": "a dose"}


class WrongUnits(InputError):
    """A scan's values are not of the kind that was asked for."""


@dataclass(frozen=True)
class Calibration:
    """density = ((value − air) / span) ** power."""

    air: float
    span: float = 1000.0
    power: int = 1

    def density(self, values: NDArray[Any]) -> NDArray[np.float32]:
        """Clamped to the range that is matched. NaN stays NaN."""
        density = np.empty(values.shape, dtype=np.float32)
        rows = max(1, AT_ONCE * len(values) // max(values.size, 1))
        for first in range(0, len(values), rows):
            part = density[first : first + rows]
            part[:] = values[first : first + rows]  # a cast within the subtraction is slower
            part -= self.air
            part *= 1 / self.span
            part.clip(0, DENSEST ** (1 / self.power), out=part)
        return density if self.power == 1 else density**self.power

    def value_of(self, density: float) -> float:
        return self.air + self.span * density ** (1 / self.power)

    def compressed(self, values: NDArray[Any], jacobian: NDArray[np.float32]) -> NDArray[np.float32]:
        """The values of the same mass in 1 / `jacobian` of the volume."""
        result, factor = values - np.float32(self.air), jacobian.clip(0, np.inf)
        result.clip(0, np.inf, out=result)
        result *= factor if self.power == 1 else factor ** (1 / self.power)
        result += self.air
        return result


@dataclass(frozen=True, eq=False)
class Scan:
    """A volume whose values are understood."""

    volume: Volume
    calibration: Calibration
    box: Box  # all outside it is padding
    padding: NDArray[np.bool_] | None  # within the box
    notes: tuple[str, ...] = ()

    @cached_property
    def valid(self) -> NDArray[np.bool_] | None:
        """False at padding; None for a scan that has none."""
        if self.padding is None and self.volume.array[self.box].shape == self.volume.grid.shape:
            return None
        valid = np.zeros(self.volume.grid.shape, dtype=bool)
        valid[self.box] = True if self.padding is None else ~self.padding
        return valid

    def density(self) -> NDArray[np.float32]:
        """Padding reads as air."""
        density = self.calibration.density(self.volume.array)
        if self.valid is not None:
            density[~self.valid] = 0
        return density

    @property
    def hu(self) -> Volume:
        return self.volume.with_array(1000 * self.density() - 1000)


def calibrate(volume: Volume, settings: Settings, *, in_grey_values: bool = False) -> Scan:
    """Finds a scan's air level and its padding, or says why it cannot be registered.

    Grey values are those of uncalibrated cone-beam CT, which rise in proportion to density.
    """
    name, array = volume.source.name, volume.array
    if min(array.shape) < SHORTEST_EDGE:
        raise InputError(f"{name} is only {min(array.shape)} voxels thick, and at least {SHORTEST_EDGE} are needed")
    if kind := _MODALITIES.get(volume.source.modality or ""):
        raise InputError(f"{name} is {kind} image, and density matching needs CT")
    sample = thinned(array)
    values = _measured(sample, volume)
    if values.size == 0 or values.min() == values.max():  # a thin sample can miss a small object
        values = _measured(array, volume)
    if values.size == 0:
        cause = "only NaN or infinite values" if not np.isfinite(array).any() else "nothing but padding"
        raise InputError(f"{name} holds {cause}")
    if values.min() == values.max():
        raise InputError(
            f"{name} is constant (every measured voxel is {values.flat[0]:g}), so there is nothing to match"
        )

    if in_grey_values:
        calibration = _grey_values(values, name)
    else:
        calibration = _squared(values, name) if settings.intensity == "squared" else _hounsfield(values, volume)
    notes: tuple[str, ...] = ()
    if calibration.air != -1000 and volume.source.modality != "CT":  # no MR has values far below 0
        notes = _check_for_mr(volume, values, calibration, in_grey_values)
    if calibration.power == 1 and calibration.air != -1000 and not in_grey_values:
        # Some MR shows none of the signs, such as a lean chest whose fat is blurred away.
        doubt = "" if notes or volume.source.modality == "CT" else "; MR can look like that, so make sure that it is CT"
        stored = f"{name} is stored with air at {calibration.air:g}, not at -1000 HU"
        notes += (f"{stored}, and was read accordingly{doubt}.",)
    elif calibration.air == -1000 and values.min() > -400:
        notes = (f"{name} has nothing below {values.min():g} HU; if it was clipped to a window, use the original.",)

    box, padding = find_padding(
        array, _marked_padding(array, volume, calibration), calibration.value_of(0.5), calibration.value_of(0.05)
    )
    if (thickness := min(array[box].shape)) < SHORTEST_EDGE:
        raise InputError(f"{name} has only {thickness} slices that are not padding")
    return Scan(volume, calibration, box, padding, notes)


def auto_threshold(scan: Scan) -> float:
    """The threshold in HU that lies between the lung peak and the tissue peak."""
    density = scan.calibration.density(thinned(scan.volume.array[scan.box]))
    density = density[np.isfinite(density)]
    if not (np.any((density > 0.06) & (density < 0.6)) and np.any((density > 0.75) & (density < 1.3))):
        return Settings().threshold
    lung, tissue = _peak(density, 0.06, 0.6), _peak(density, 0.75, 1.3)
    # Nearer to tissue: lung gets denser as it empties, and must stay below the threshold.
    return round(1000 * (lung + 0.62 * (tissue - lung)) - 1000)


def _check_for_mr(
    volume: Volume, values: NDArray[Any], calibration: Calibration, in_grey_values: bool
) -> tuple[str, ...]:
    """Refuses MR. What only may be MR gets a warning, and so does the scan of a stored result."""
    is_declared = calibration.power != 1  # as cone-beam CT, by the user
    air, tissue, is_shaded = calibration.air, calibration.span, in_grey_values or is_declared
    if not (sign := sign_of_mr(volume, values, air, tissue, is_shaded=is_shaded, needs_bone=not is_declared)):
        return ()
    if not sign.is_certain:
        return (f"{volume.source.name} was read as CT, though {sign.seen}; if it is MR, the result means nothing.",)
    doubt = f"{volume.source.name} does not look like CT ({sign.seen}): MR and PET cannot be matched by density"
    if volume.source.modality == TAKEN_FOR_CT:
        return (f"{doubt}; it was read as CT, as when it was registered.",)
    raise WrongUnits(f"{doubt}; if it is CT after all, convert it to Hounsfield units")


def _measured(array: NDArray[Any], volume: Volume) -> NDArray[Any]:
    values = array[np.isfinite(array) & (array >= PADDING_BELOW_HU)].astype(np.float32)
    if declared := volume.source.padding_range:
        return values[(values < declared[0]) | (values > declared[1])]
    return values


def _marked_padding(array: NDArray[Any], volume: Volume, calibration: Calibration) -> NDArray[np.bool_] | None:
    """Voxels that say they are padding: far below air, not finite, or of the declared value."""
    floor = (
        calibration.air + (PADDING_BELOW_HU + 1000)
        if calibration.span == 1000
        else min(PADDING_BELOW_HU, calibration.air - calibration.span)
    )
    lowest, highest = array.min(), array.max()
    padding = None if lowest >= floor and highest < np.inf else ~((array >= floor) & (array < np.inf))
    declared = volume.source.padding_range
    if declared and declared[1] >= floor:
        marked = (array >= declared[0]) & (array <= declared[1])
        # Some scanners declare their lowest value, which clipped air and lung also take: lone voxels are no padding.
        marked = ndimage.maximum_filter(ndimage.minimum_filter(marked, 3), 3) if marked.any() else marked
        padding = marked if padding is None else padding | marked
    return padding if padding is not None and padding.any() else None


def _hounsfield(values: NDArray[Any], volume: Volume) -> Calibration:
    name = volume.source.name

    def share(low: float, high: float) -> float:
        return np.count_nonzero((values >= low) & (values < high)) / values.size

    # Soft tissue is a narrow peak, 1000 above air.
    raised_tissue = share(850, 1200)
    if raised_tissue > max(0.04, 2 * share(600, 850), 3 * share(1200, 1550)) and raised_tissue > share(-900, -100):
        near_air = values[(values > -60) & (values < 60) & (values != 0)]
        # Real air reads about 10 HU high, so the line is not drawn halfway.
        return Calibration(24.0 if near_air.size and _peak(near_air, -60, 60) > 18 else 0.0)
    has_air_or_lung, has_fat = share(-1500, -400) > 0.002, share(-200, -30) > 0.03 and share(-200, 200) > 0.5
    if (has_air_or_lung or has_fat) and share(-1500, 3100) > 0.9 and values.max() > -900:
        return Calibration(-1000.0)
    raise WrongUnits(
        f"{name} does not look like CT in Hounsfield units (its values run from {values.min():g} to {values.max():g}): "
        "MR and PET cannot be matched by density, CT that was stored with an offset needs it subtracted, "
        "and uncalibrated cone-beam CT needs the cbct preset"
    )


def _squared(values: NDArray[Any], name: str) -> Calibration:
    tissue = _soft_tissue(values)
    if tissue <= 0 or np.percentile(values, 10) < -0.5 * tissue:
        raise WrongUnits(f"{name} has air far below 0, as CT in Hounsfield units has; use a CT preset for it")
    return Calibration(0.0, tissue, 2)


def _grey_values(values: NDArray[Any], name: str) -> Calibration:
    air = float(np.percentile(values, 1))
    tissue = _soft_tissue(values - air)
    solid = values[values - air > tissue / 2] - air
    if tissue <= 0 or np.mean(np.abs(solid / tissue - 1) < 0.25) < 0.6:
        raise WrongUnits(f"{name} has no common value for soft tissue, as CT and cone-beam CT have; is it MR or PET?")
    return Calibration(air, tissue)


def _soft_tissue(values: NDArray[Any]) -> float:
    """Its value, where air is near 0."""
    values = values.astype(np.float64)
    if not (positive := values[values > 0]).size:
        return 0.0
    capped = np.minimum(values, np.percentile(positive, 99))  # or metal would pass for the patient
    split = 0.0
    for _ in range(20):  # halfway between the means of the darker and the brighter values
        darker = capped[capped <= split]
        split = ((darker.mean() if darker.size else 0) + capped[capped > split].mean()) / 2
    # Climb to the brighter values' peak. The window spans fat and muscle, lest two scans pick one each.
    tissue = float(np.percentile(positive[positive > split], 50, method="lower"))
    for _ in range(20):
        tissue = float(np.average(positive, weights=np.exp(-0.5 * ((positive / tissue - 1) / 0.06) ** 2)))
    return tissue


def _peak(values: NDArray[Any], low: float, high: float) -> float:
    counts, edges = np.histogram(values, 200, (low, high))
    return float(
        edges[ndimage.gaussian_filter1d(counts.astype(float), 5, mode="constant").argmax()] + (high - low) / 400
    )
