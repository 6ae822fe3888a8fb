"""All that follows from a cycle's maps, written into a folder. Each function returns its part of cycle.json."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._files.itk import field_of, image_of
from .._files.output import write_image
from .._files.segmentations import SUFFIX, write_segmentation
from .._files.tables import write_table
from .._register.intensity import calibrate
from .._register.inverse import invert_points
from .._report.figures import png_of
from .._values.deformation import Deformation
from .._values.landmarks import Landmarks
from .._values.progress import Progress, ProgressCallback
from .._values.segmentation import Segment, Segmentation
from .._values.settings import Settings
from .._values.volume import Volume
from . import plots, record
from .mid_position import Maps, mid_position
from .motion import FollowedSegment, Track, millilitres
from .phases import Phase
from .survey import Survey, extremes
from .ventilation import SURROGATE, ventilation

_LPS = ("x_lps_mm", "y_lps_mm", "z_lps_mm")
_MEASURES = ("lung_mass_change_percent", "folded_voxels", "correlation", "landmark_error_mean_mm")


@dataclass(frozen=True, eq=False)
class Outputs:
    folder: Path
    phases: Sequence[Phase]
    surveys: Sequence[Survey]
    reference: int
    maps: Maps
    settings: Settings
    with_plots: bool

    def lungs(self, measures: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """`measures` are those of each phase's result."""
        rows = [
            {
                "label": survey.label,
                "lung_volume_ml": survey.lung_volume,
                "air_volume_ml": survey.air_volume,
                "mean_lung_density_hu": survey.mean_density,
                "lung_mass_g": survey.lung_mass,
                **{name: taken[name] for name in _MEASURES if name in taken},
            }
            for survey, taken in zip(self.surveys, measures, strict=True)
        ]
        self._table(record.LUNG_TABLE, rows)
        if self.with_plots and extremes(self.surveys):
            (self.folder / record.LUNG_PLOT).write_bytes(png_of(plots.lung_plot(self.surveys)))
        return rows

    def mid_position(self, progress: ProgressCallback) -> Deformation:
        found = mid_position(self.phases, self.maps, self.reference, self.settings, progress)
        write_image(image_of(found.image), self.folder / record.MID_POSITION)
        write_image(field_of(found.deformation), self.folder / record.MID_POSITION_FIELD)
        return found.deformation

    def motion(
        self,
        points: Landmarks | None,
        segments: Sequence[FollowedSegment],
        drawn_on: int,
        to_mid_position: Deformation,
        progress: ProgressCallback,
    ) -> dict[str, Any]:
        tracks: dict[str, list[Track]] = {"point": [], "segment": []}
        details: dict[Track, dict[str, Any]] = {}
        if points:
            starts = invert_points(self.maps(drawn_on), points.points)[0]
            paths = np.stack([self.maps(index).map_points(starts) for index in range(len(self.phases))], axis=1)
            tracks["point"] = [Track(name, path) for name, path in zip(points.labels, paths, strict=True)]
        for number, segment in enumerate(segments):
            progress(Progress("Carrying the segments", number / len(segments)))
            track, details_of_track = self._carry(segment, to_mid_position)
            tracks["segment"].append(track)
            details[track] = details_of_track
        entries = {
            kind: [
                {
                    "name": track.name,
                    "amplitude_mm": track.amplitude,
                    "extent_lps_mm": track.extent.tolist(),
                    "positions_lps_mm": track.positions.tolist(),
                    **details.get(track, {}),
                }
                for track in listed
            ]
            for kind, listed in tracks.items()
        }
        if points or segments:
            self._motion_tables(entries)
            if self.with_plots:
                figure = plots.motion_plot([*tracks["segment"], *tracks["point"]], [each.label for each in self.phases])
                (self.folder / record.MOTION_PLOT).write_bytes(png_of(figure))
        return {"points": entries["point"], "segments": entries["segment"]}

    def ventilation(
        self, segments: Sequence[FollowedSegment], jacobians: Callable[[int], Volume]
    ) -> dict[str, Any] | None:
        if (ends := extremes(self.surveys)) is None:
            return None
        scan = calibrate(self.phases[self.reference].read(), self.settings)
        found = ventilation(scan, jacobians(ends[0]), jacobians(ends[1]))
        rows = found.shares(sides=not self.surveys[self.reference].is_cut_at_side)
        for segment in segments:
            rows.append(found.share_of(segment.name, segment.carried(self.maps(self.reference), scan.volume.grid)))
        image = image_of(found.map)
        image.SetMetaData("description", SURROGATE)
        write_image(image, self.folder / record.VENTILATION)
        self._table(record.VENTILATION_TABLE, rows)
        if self.with_plots:
            (self.folder / record.VENTILATION_PLOT).write_bytes(png_of(plots.ventilation_plot(scan.hu, found)))
        inhale, exhale = (self.phases[index].label for index in ends)
        return {"note": SURROGATE, "inhale": inhale, "exhale": exhale, "smoothing_mm": 0.0, "regions": rows}

    def _carry(self, segment: FollowedSegment, to_mid_position: Deformation) -> tuple[Track, dict[str, Any]]:
        folder, grid = self.folder / record.SEGMENTS / segment.name, self.surveys[self.reference].grid
        (folder / record.PHASES).mkdir(parents=True)
        union, centres, volumes = Volume(np.zeros(grid.shape, np.uint8), grid), [], []
        for index, survey in enumerate(self.surveys):
            deformation = self.maps(index)
            mask = segment.carried(deformation, survey.grid)
            _write_mask(mask, segment.name, folder / record.PHASES, survey.label)
            on_reference = mask if survey.grid.is_close_to(grid) else segment.carried(deformation, grid)
            np.maximum(union.array, on_reference.array, out=union.array)
            centres.append(segment.centre_in(deformation))
            volumes.append(millilitres(mask))
        _write_mask(union, f"{segment.name} ITV", folder, "itv")
        _write_mask(segment.carried(to_mid_position, grid), segment.name, folder, "mid_position")
        return Track(segment.name, np.array(centres)), {"volumes_ml": volumes, "itv_volume_ml": millilitres(union)}

    def _motion_tables(self, entries: Mapping[str, Sequence[Mapping[str, Any]]]) -> None:
        paths, amplitudes = [], []
        for kind, listed in entries.items():
            for entry in listed:
                who = {"name": entry["name"], "kind": kind}
                extents = zip(("left_right_mm", "front_back_mm", "head_foot_mm"), entry["extent_lps_mm"], strict=True)
                itv = {"itv_volume_ml": entry.get("itv_volume_ml")}
                amplitudes.append(who | {"amplitude_mm": entry["amplitude_mm"]} | dict(extents) | itv)
                volumes = entry.get("volumes_ml", [None] * len(self.phases))
                for phase, at, volume in zip(self.phases, entry["positions_lps_mm"], volumes, strict=True):
                    paths.append(
                        who | {"phase": phase.label} | dict(zip(_LPS, at, strict=True)) | {"volume_ml": volume}
                    )
        self._table(record.PATH_TABLE, paths)
        self._table(record.MOTION_TABLE, amplitudes)

    def _table(self, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
        cells = ([round(value, 4) if isinstance(value, float) else value for value in row.values()] for row in rows)
        write_table(self.folder / name, list(rows[0]), cells)


def _write_mask(mask: Volume, name: str, folder: Path, stem: str) -> None:
    write_segmentation(Segmentation((mask,), (Segment(name),)), folder / (stem + SUFFIX))
