"""Makes the pictures of the three tasks and the README: python Testing/pictures/task_pictures.py FOLDER

It reads real CT from DENSITY_MATCHING_DATA, runs the pages' commands in FOLDER, and draws the files that they write.
Outputs that FOLDER holds already are kept. The pages quote the summaries that it prints.
"""

import os
import shutil
import sys
from pathlib import Path

import numpy as np

from density_matching._cli.main import main
from density_matching._files.volumes import read_volume
from density_matching._report.colours import CT, Scale, in_two_colours, jacobian_scale
from density_matching._report.figures import new_figure, png_of
from density_matching._report.slices import Cut, add_colour_bar, draw_overlay, draw_slice

ROOT = Path(__file__).resolve().parents[2]
IMAGES = ROOT / "docs/images"
sys.path.insert(0, str(ROOT / "Testing"))

from pictures.task_scans import PNEUMONIA, TUMOUR, write_scans  # noqa: E402

COMMANDS = (
    "register inhale.nii.gz exhale.nii.gz -o breath",
    "qa breath -o breath/qa",
    "register first.nrrd follow_up.nrrd -o follow_up",
    "register replan.nrrd first.nrrd -o replan",
    "qa replan -o replan/qa",
    "apply replan target.nrrd --to fixed -o carried_target.nrrd",
    "apply replan dose.nrrd --to fixed --structures carried_target.nrrd --structures lungs.nrrd -o carried_dose.nrrd",
)
BOUND = Scale("95 % bound on the error (mm)", 0.0, 12.0, "inferno")
MASS = Scale("Mass gained (g/ml)", -1.0, 1.0, "PuOr_r")
DOSE, DOUBT = Scale("Dose (Gy)", 0.0, 60.0, "turbo"), Scale("Uncertainty (Gy)", 0.0, 30.0, "inferno")


def values_of(path, cut):
    return cut.of(read_volume(path))


def two_colours(axes, cut, fixed, moving, title):
    scans = [values_of(path, cut) for path in (fixed, moving)]
    draw_slice(axes, cut, scans[0], CT, title)
    axes.images[0].set_data(in_two_colours(*scans))


def overlaid(axes, cut, scan, overlay, scale, title, least=0.0, has_bar=True):
    values = values_of(overlay, cut)
    draw_slice(axes, cut, values_of(scan, cut), CT, title)
    draw_overlay(axes, cut, np.where(np.abs(values) >= least, values, np.nan), scale, 0.6)
    if has_bar:
        add_colour_bar(axes.figure, axes, scale)


def outline(axes, cut, mask):
    axes.contour(np.nan_to_num(values_of(mask, cut)), [0.5], colors="white", linewidths=1)


def save(figure, name):
    (IMAGES / f"{name}.png").write_bytes(png_of(figure))


def breath():
    scan, figure = "inhale.nii.gz", new_figure(height=2.7)
    cut = Cut.through(read_volume(scan).grid, "sagittal")
    before, after, volume = figure.subplots(1, 3)
    two_colours(before, cut, scan, "exhale.nii.gz", "Inhale (magenta), exhale (green)")
    two_colours(after, cut, scan, "breath/warped.nrrd", "Registered")
    overlaid(volume, cut, scan, "breath/jacobian.nrrd", jacobian_scale(1.6), "Change of volume")
    save(figure, "breath")

    figure = new_figure(height=2.7)
    cuts = [Cut.through(read_volume(scan).grid, plane) for plane in ("axial", "coronal", "sagittal")]
    for axes, cut in zip(figure.subplots(1, 3), cuts, strict=True):
        overlaid(axes, cut, scan, "breath/qa/error_bound.nrrd", BOUND, cut.plane.capitalize(), has_bar=cut is cuts[-1])
    save(figure, "breath_bound")


def follow_up():
    scan, figure = "first.nrrd", new_figure(height=6.8)
    cut = Cut.through(read_volume(scan).grid, "axial", PNEUMONIA)
    (later, before), (after, change) = figure.subplots(2, 2)
    draw_slice(later, cut, values_of("follow_up.nrrd", cut), CT, "Follow-up (simulated)")
    two_colours(before, cut, scan, "follow_up.nrrd", "Baseline (magenta), follow-up (green)")
    two_colours(after, cut, scan, "follow_up/warped.nrrd", "Registered")
    overlaid(change, cut, scan, "follow_up/mass_change.nrrd", MASS, "What changed, on the baseline", 0.05)
    save(figure, "follow_up")


def replan():
    scan, figure = "replan.nrrd", new_figure(height=6.8)
    cut = Cut.through(read_volume(scan).grid, "axial", TUMOUR)
    (planned, carried), (after, doubt) = figure.subplots(2, 2)
    overlaid(planned, cut, "first.nrrd", "dose.nrrd", DOSE, "Planning CT, made-up dose", 5, has_bar=False)
    outline(planned, cut, "target.nrrd")
    overlaid(carried, cut, scan, "carried_dose.nrrd", DOSE, "Carried to the re-plan (simulated)", 5)
    two_colours(after, cut, scan, "replan/warped.nrrd", "Re-plan (magenta), registered planning CT (green)")
    overlaid(doubt, cut, scan, "carried_dose.nrrd.uncertainty/dose_uncertainty.nrrd", DOUBT, "How far it may be off", 2)
    for axes in (carried, doubt):
        outline(axes, cut, "carried_target.nrrd")
    save(figure, "replan")
    shutil.copyfile("carried_dose.nrrd.uncertainty/dvh.png", IMAGES / "replan_histogram.png")


if __name__ == "__main__":
    data, folder = Path(os.environ["DENSITY_MATCHING_DATA"]).resolve(), Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    if not Path("target.nrrd").exists():
        write_scans(data, Path())
    for command in COMMANDS:
        arguments = command.split()
        if not Path(arguments[-1]).exists() and main([*arguments, "--quiet"]):
            sys.exit(f"density-matching {command} failed")
    breath()
    follow_up()
    replan()
