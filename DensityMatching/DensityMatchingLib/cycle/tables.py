"""A cycle's record as rows under titles for people. Positions are in RAS, like all else in Slicer."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

from ..scene.geometry import FLIP

Rows = list[dict[str, Any]]

NUMBER = "Phase number"
CURVES = "Volume (%)", "Density (%)", "Mass (%)"  # of the reference phase's


def lung_rows(record: dict[str, Any]) -> Rows:
    def sizes(phase: dict[str, Any]) -> tuple[float, float, float]:
        volume, mass = phase["lung_volume_ml"], phase["lung_mass_g"]
        return volume, mass / volume if volume else 0.0, mass

    whole = sizes(next(phase for phase in record["phases"] if phase["label"] == record["reference"]))
    return [
        {
            "Phase": phase["label"],
            NUMBER: number,
            "Lung volume (ml)": phase["lung_volume_ml"],
            "Air (ml)": phase["air_volume_ml"],
            "Mean density (HU)": phase["mean_lung_density_hu"],
            "Lung mass (g)": phase["lung_mass_g"],
            **{
                title: 100 * own / of if of else None
                for title, own, of in zip(CURVES, sizes(phase), whole, strict=True)
            },
            "Folded voxels": phase["folded_voxels"],
        }
        for number, phase in zip(_numbers([each["label"] for each in record["phases"]]), record["phases"], strict=True)
    ]


def _numbers(labels: list[str]) -> Sequence[float]:
    """For a chart's axis: the labels themselves if they are rising numbers, or else 1, 2 and so on."""
    with suppress(ValueError):
        numbers = list(map(float, labels))
        if all(-math.inf < first < second < math.inf for first, second in pairwise(numbers)):
            return numbers
    return range(1, len(labels) + 1)


def tracks_of(record: dict[str, Any]) -> Rows:
    return [*record["segments"], *record["points"]]


def motion_rows(record: dict[str, Any]) -> Rows:
    return [
        {
            "Name": track["name"],
            "Amplitude (mm)": track["amplitude_mm"],
            **dict(zip(("Left-right (mm)", "Front-back (mm)", "Head-foot (mm)"), track["extent_lps_mm"], strict=True)),
            "ITV (ml)": track.get("itv_volume_ml"),
        }
        for track in tracks_of(record)
    ]


def path_rows(record: dict[str, Any]) -> Rows:
    return [
        {
            "Name": track["name"],
            "Phase": phase["label"],
            **dict(zip(("R (mm)", "A (mm)", "S (mm)"), (FLIP * track["positions_lps_mm"][at]).tolist(), strict=True)),
            "Volume (ml)": track["volumes_ml"][at] if "volumes_ml" in track else None,
        }
        for track in tracks_of(record)
        for at, phase in enumerate(record["phases"])
    ]


def ventilation_rows(record: dict[str, Any]) -> Rows:
    return [
        {
            "Region": row["region"],
            "Volume at inhale (ml)": row["inhale_volume_ml"],
            "Volume change (ml)": row["volume_change_ml"],
            "Ventilation surrogate": row["ventilation_surrogate"],
            "Share of volume (%)": row["share_of_volume_percent"],
            "Share of the surrogate (%)": row["share_of_ventilation_percent"],
        }
        for row in (record["ventilation"] or {}).get("regions", ())
    ]
