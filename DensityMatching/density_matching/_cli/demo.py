"""`density-matching demo`."""

import argparse
from pathlib import Path

from .._values.presets import settings_for
from .._values.progress import Progress
from .console import progress_display, show
from .options import add_output, add_settings, changed_settings

HELP = "Generate a breathing chest with a known deformation, register it, and score the result."

INPUTS = "inputs"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s -o OUT [options]"
    add_output(parser, help=f"folder for the result; the generated scans and the true field go in its {INPUTS}/")
    add_settings(parser)


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from .._api.register import register
    from .._api.result import contents_of
    from .._files.itk import field_of, image_of
    from .._files.landmarks import write_landmarks
    from .._files.output import check_folder, staged_folder, write_image
    from .._files.results import NAMES, fill_folder
    from .._phantom import breathing_chest

    changes, names = changed_settings(arguments), (*NAMES, INPUTS)
    settings_for(arguments.preset, changes)
    check_folder(arguments.output, names, arguments.overwrite)
    with (
        progress_display(arguments.quiet) as progress,
        staged_folder(arguments.output, names, arguments.overwrite) as stage,
    ):
        progress(Progress("Generating a breathing chest", 0.0))
        chest = breathing_chest()
        inputs = stage / INPUTS
        inputs.mkdir()
        write_image(image_of(chest.inhale), inputs / "inhale.nrrd")
        write_image(image_of(chest.exhale), inputs / "exhale.nrrd")
        write_image(image_of(chest.tumour), inputs / "inhale_tumour.nrrd")
        write_image(field_of(chest.deformation), inputs / "true_displacement.nrrd")
        write_landmarks(chest.inhale_landmarks, inputs / "inhale_landmarks.csv")
        write_landmarks(chest.exhale_landmarks, inputs / "exhale_landmarks.csv")
        result = register(
            inputs / "inhale.nrrd",
            inputs / "exhale.nrrd",
            arguments.preset,
            fixed_landmarks=inputs / "inhale_landmarks.csv",
            moving_landmarks=inputs / "exhale_landmarks.csv",
            progress=progress,
            **changes,
        )
        contents = contents_of(result)
        for entry in contents.record["inputs"].values():  # they are about to move out of the stage
            name = Path(entry["path"]).name
            entry["name"], entry["path"] = f"{INPUTS}/{name}", str(arguments.output.resolve() / INPUTS / name)
        fill_folder(contents, stage)

    lungs = chest.lungs.array > 0
    found = contents.deformation.resampled(chest.inhale.grid).displacement
    map_error = np.linalg.norm((found - chest.deformation.displacement)[lungs], axis=1).mean()
    jacobian_error = np.abs(contents.volume("jacobian").array - chest.jacobian.array)[lungs].mean()
    truth = f"Mean error in the lungs: {map_error:.2f} mm in position, {jacobian_error:.3f} in the Jacobian"
    show([*result.summary(), truth, f"Result: {arguments.output}"], result.warnings)
