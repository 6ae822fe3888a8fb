"""Makes the files in 0.4.0/, with only what 0.1.0 lacked. RELEASE is a checkout of 586ffa0; run it in Testing:

PYTHONPATH=RELEASE/DensityMatching python -m release.make_additions
"""

import contextlib
import hashlib
import json
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import SimpleITK as sitk

import density_matching as dm
import slicer_host
from density_matching._cycle import recipe
from density_matching._files.itk import image_of
from density_matching._phantom import breathing_chest
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume

from . import make, study

# A pair that has every further output: part of a lung has filled, and the moving scan is called cone-beam CT.
CHEST = breathing_chest(7.0, depth=0, noise=0)  # on larger voxels neither would be found
GRID, GUIDES = CHEST.inhale.grid, CHEST.inhale_landmarks.points[:2]
BALL = np.linalg.norm(GRID.points() - (72, 12, 15), axis=-1) < 40
FILLED = Volume(
    np.where(BALL, 0, CHEST.inhale.array), Grid.of(GRID.shape, GRID.spacing, np.add(GRID.origin, study.SHIFT))
)
SETTINGS = study.SETTINGS | {"resolution": 7, "iterations": (1, 1, 1, 1), "cone_beam": "moving"}


def make_result(root):
    fixed, moving, tumour = (root / f"inputs/{name}.nrrd" for name in ("clear", "filled", "clear_tumour"))
    for volume, path in ((CHEST.inhale, fixed), (FILLED, moving), (CHEST.tumour, tumour)):
        sitk.WriteImage(image_of(volume), path)
    guides = {"fixed_guide_points": GUIDES, "moving_guide_points": GUIDES + study.SHIFT}
    dm.register(fixed, moving, **guides, **SETTINGS).save(root / "result")
    dm.qa(root / "result").save(root / "result/qa")
    (root / "result/qa/report.html").write_text("")  # it is large, and no program reads it
    dm.apply(root / "result", tumour, to="moving", output=root / "tumour.seg.nrrd")
    result = dm.load(root / "result")
    answers = {
        "result_summary": result.summary(),
        "check_summary": dm.load_check(root / "result").summary(),
        "quick_bound_samples": sitk.GetArrayFromImage(result.error_bound())[::9, ::9, ::9].tolist(),
    }
    (root / "answers.json").write_text(json.dumps(answers), encoding="utf-8")


def make_cycle(root):
    with mock.patch.object(recipe, "hashlib", wraps=hashlib) as spy, contextlib.suppress(dm.Cancelled):
        study.run_cycle(root, "interrupted", progress=study.stop_at_the_last_phase, **study.STILL)
    (root / "recipes").mkdir()
    (root / "recipes/interrupted.json").write_bytes(spy.sha256.call_args.args[0])


def make_scene(application):
    import slicer

    from slicer_host.user import User
    from slicer_module import nodes

    widget = application.open_module("DensityMatching")
    user = User(application, widget)
    user.expand()
    user.click("live")
    chosen = {
        "fixed": nodes.volume_node(CHEST.inhale, "Inhale"),
        "moving": nodes.volume_node(FILLED, "Filled"),
        "fixed_guide_points": nodes.points_node(GUIDES, "Inhale guides"),
        "moving_guide_points": nodes.points_node(GUIDES + study.SHIFT, "Filled guides"),
    }
    for role, node in chosen.items():
        user.pick(role, node)
    user.panel.state.change_settings(**SETTINGS)
    user.click("apply")
    user.wait()
    user.click("correct_point")
    user.place(*nodes.FLIP * study.CORRECTION)
    user.click("correct_rigid")
    user.paint(CHEST.tumour.array > 0)
    user.click("correct_rigid")
    user.click("start_from_result")
    box = FILLED.cropped((slice(10, 22), slice(12, 24), slice(6, 18)))
    dose = nodes.volume_node(box.with_array((20 + 0.1 * box.grid.points()[..., 2]).astype(np.float32)), "Dose")
    tumour = nodes.segmentation_node(chosen["fixed"], Tumour=CHEST.tumour.array)
    transform = user.panel.state.result.transform
    widget.logic.carry(dose, transform, to="fixed", dose_method="direct", structures=tumour).node.SetName("Carried")
    user.panel._tidy_scene()  # as before any saving
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / study.ADDED_SCENE.name
        assert slicer.mrmlScene.WriteToMRB(str(saved))
        make.pack_scene(saved, study.ADDED_SCENE)
    application.close_module(widget)


def write_interface():
    first, parts = json.loads(study.INTERFACE.read_bytes()), json.loads(json.dumps(make.interface_parts()))
    options = parts.pop("logic_options") | {"commission": {"overwrite": False, "chest_voxel": None}}
    added = {part: [each for each in facts if each not in first[part]] for part, facts in parts.items()}
    added["logic_options"] = {
        method: {name: value for name, value in taken.items() if name not in first["logic_options"].get(method, ())}
        for method, taken in options.items()
    }
    study.ADDED_INTERFACE.write_text(json.dumps(added, indent=1) + "\n", encoding="utf-8")


def main():
    if not make.is_release("0.4.0"):
        raise SystemExit(__doc__)
    study.ADDED_STUDY.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder).resolve()
        make.write_inputs(root / "inputs")
        make_result(root)
        make_cycle(root)
        make.make_cohort(root, **study.STILL)
        make.pack(root, study.ADDED_STUDY)
    make_scene(slicer_host.start())
    write_interface()


if __name__ == "__main__":
    main()
