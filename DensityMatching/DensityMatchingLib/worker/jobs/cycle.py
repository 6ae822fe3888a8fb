"""A whole breath: the engine's `cycle` in a temporary folder, read back as what the scene shows."""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from density_matching._host import InputError, Landmarks, Progress, ProgressCallback, Settings, Volume, part_of
from density_matching._host.cycles import (
    SUFFIX,
    Cycle,
    body_mask,
    breathing_chest,
    calibrate,
    contents_of,
    cycle,
    describe_grid,
    folder_name,
    missing_note,
    missing_numbers,
    name_like,
    numbers_in,
    read_segmentation,
    read_volume,
    summary_of,
)
from density_matching._host.cycles import record as layout

from ..masks import Masks, cropped

NOT_DRAWN = np.float32("nan")
CONTROLS = {"--reference": "Reference", "--drawn-on": "Drawn on"}  # the engine's advice names the command's flags


def make_example_cycle(progress: ProgressCallback, voxel: float, count: int) -> dict[str, Any]:
    phases = {}
    for number in range(count):
        progress(Progress("Making the example", number / count))
        chest = breathing_chest(voxel, depth=example_depth(number / count), trapped_air=True)
        phases[str(round(100 * number / count))] = chest.exhale
    marks = chest.inhale_landmarks
    return {"phases": phases, "tumour": chest.tumour, "points": Landmarks(marks.points[::15], marks.labels[:4])}


def example_depth(time: float) -> float:
    """Breathing out takes a little longer than breathing in, so that no two phases are the same."""
    return math.sin(math.pi * time**1.15) ** 2


def follow_cycle(
    progress: ProgressCallback,
    phases: dict[str, Volume],
    preset: str,
    settings: Settings,
    reference: str | None,
    drawn_on: str | None,
    points: Landmarks | None,
    segments: list[Volume],
    segment_names: list[str],
) -> dict[str, Any]:
    """`phases`, `reference` and `drawn_on` go by the sequence's index values, and so does the record."""
    labels, keys = dict(zip(phases, _folder_names(list(phases)), strict=True)), _folder_names(segment_names)
    with tempfile.TemporaryDirectory() as temporary:
        try:
            done = cycle(
                {labels[value]: volume for value, volume in phases.items()},
                Path(temporary) / "cycle",
                preset,
                reference=None if reference is None else labels[reference],
                drawn_on=None if drawn_on is None else labels[drawn_on],
                points=points,
                segments=dict(zip(keys, segments, strict=True)) or None,
                progress=part_of(progress, 0, 0.9),
                **settings.as_dict(),
            )
        except InputError as error:
            raise InputError(_for_the_panel(str(error))) from error
        record = _in_own_names(done.record, list(phases), segment_names)
        for phase in record["phases"]:
            phase["grid"] = describe_grid(phases[phase["label"]].grid)
        fixed = phases[record["reference"]]
        images = _images(done, fixed, settings, keys, part_of(progress, 0.9, 1))
    return {"record": record, "summary": summary_of(record), "reference": fixed, **images}


def _images(
    done: Cycle, fixed: Volume, settings: Settings, keys: list[str], progress: ProgressCallback
) -> dict[str, Any]:
    def masks(*parts: str) -> Masks | None:
        found = []
        for key in keys:
            layer = read_segmentation(done.folder.joinpath(layout.SEGMENTS, key, *parts)).layers[0]
            found.append(cropped(layer))
        return Masks(layer.grid, tuple(found)) if keys else None

    body = body_mask(calibrate(fixed, settings)).resampled(fixed.grid, nearest=True).array
    phases = []
    for number, label in enumerate(done.labels):
        progress(Progress("Collecting the results", number / len(done.labels)))
        contents = contents_of(done.result(label))
        jacobian = Volume(np.where(body, contents.volume("jacobian").array, NOT_DRAWN), fixed.grid)
        segments = masks(layout.PHASES, label + SUFFIX)
        phases.append({"deformation": contents.deformation, "jacobian": jacobian, "segments": segments})
    ventilation, top = None, 1.0
    if done.record["ventilation"]:
        values = read_volume(done.folder / layout.VENTILATION).array
        ventilation = Volume(np.where(values != 0, values, NOT_DRAWN), fixed.grid)
        top = math.ceil(20 * np.percentile(values[values > 0], 99)) / 20 if (values > 0).any() else top
    return {
        "phases": phases,
        "itv": masks("itv" + SUFFIX),
        "mid_position": read_volume(done.folder / layout.MID_POSITION),
        "mid_position_segments": masks("mid_position" + SUFFIX),
        "ventilation": ventilation,
        "ventilation_top": top,
    }


def _folder_names(names: Sequence[str]) -> list[str]:
    """Slicer allows any text and the same name twice; the engine names folders after them."""
    plain = [folder_name(name) for name in names]
    if len({name.casefold() for name in plain}) == len(names):
        return plain
    return [folder_name(f"{number} {name}") for number, name in enumerate(names, 1)]


def _in_own_names(record: dict[str, Any], values: list[str], segment_names: list[str]) -> dict[str, Any]:
    own = {phase["label"]: value for phase, value in zip(record["phases"], values, strict=True)}
    places = [(record, "reference"), (record, "drawn_on"), *((phase, "label") for phase in record["phases"])]
    if breath := record["ventilation"]:
        places += [(breath, "inhale"), (breath, "exhale")]
        for row, name in zip(reversed(breath["regions"]), reversed(segment_names), strict=False):
            row["region"] = name
    for holder, key in places:
        holder[key] = own[holder[key]]
    for segment, name in zip(record["segments"], segment_names, strict=True):
        segment["name"] = name
    missing = missing_note([name_like(values, number) for number in missing_numbers(numbers_in(values) or [])])
    # Slicer draws the plots itself.
    record["warnings"] = missing + [_for_the_panel(each) for each in record["warnings"] if "Matplotlib" not in each]
    return record


def _for_the_panel(message: str) -> str:
    for flag, control in CONTROLS.items():
        message = message.replace(flag, f"“{control}”")
    return message
