"""Makes the files in 0.1.0/. RELEASE is a checkout of commit a3bb6d1; run it in the folder Testing:

PYTHONPATH=RELEASE/DensityMatching python -m release.make
"""

import contextlib
import dataclasses
import inspect
import json
import re
import tarfile
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import SimpleITK as sitk

import density_matching as dm
import slicer_host
from density_matching._files.itk import image_of
from density_matching._files.landmarks import write_landmarks
from density_matching._phantom import breathing_chest
from density_matching._values.settings import LEVELS, PARAMETERS

from . import interface, study
from .cluster import a_scheduler


def write_inputs(folder):
    folder.mkdir()
    for label, depth in zip(study.PHASES, (0.0, 0.4, 0.8), strict=True):
        chest = breathing_chest(study.VOXEL, depth=depth, noise=0)  # noise would not compress
        sitk.WriteImage(image_of(chest.exhale), folder / f"{label}.nrrd")
        write_landmarks(chest.exhale_landmarks, folder / f"{label}.csv")
    sitk.WriteImage(image_of(chest.tumour), folder / "tumour.nrrd")


def make_result(root):
    inputs = root / "inputs"
    landmarks = {"fixed_landmarks": inputs / "p0.csv", "moving_landmarks": inputs / "p2.csv"}
    dm.register(inputs / "p0.nrrd", inputs / "p2.nrrd", **landmarks, **study.SETTINGS).save(root / "result")
    dm.qa(root / "result").save(root / "result/qa")


def make_cycles(root):
    from density_matching._cycle import run as cycle_run

    (root / "recipes").mkdir()
    for name, progress in (("cycle", None), ("interrupted", study.stop_at_the_last_phase)):
        spy = mock.Mock(wraps=cycle_run.CycleFolder)
        with mock.patch.object(cycle_run, "CycleFolder", spy), contextlib.suppress(dm.Cancelled):
            study.run_cycle(root, name, progress=progress)
        (root / f"recipes/{name}.json").write_text(json.dumps(spy.call_args.args[1]), encoding="utf-8")


def make_cohort(root, **options):
    """The table's last row is added after the run, so it is still to do."""
    (root / "pairs.csv").write_text("\n".join(study.TABLE.splitlines()[:-1]), encoding="utf-8")
    with a_scheduler() as scheduler:
        study.run_cohort(root, scheduler, **options)
    (root / "pairs.csv").write_text(study.TABLE, encoding="utf-8")


def write_answers(root):
    """What the release made of its own folders. No solver is needed to repeat it."""
    result, cycle = dm.load(root / "result"), dm.load_cycle(root / "cycle")
    dose = sitk.Cast(sitk.ReadImage(root / "inputs/tumour.nrrd"), sitk.sitkFloat32)
    sitk.WriteImage(60 * sitk.SmoothingRecursiveGaussian(dose, 30) / 0.05, root / "inputs/dose.nrrd")
    summed = dm.sum_dose(cycle, root / "inputs/dose.nrrd", grid=root / "inputs/p0.nrrd").image()
    sitk.WriteImage(summed, root / "summed.nrrd")
    points = np.array([[-60.0, 10, -20], [70, 20, 30], [-50, -20, 60]])
    answers = {
        "fixed_points": points.tolist(),
        "moving_points": [result.transform.TransformPoint(point) for point in points.tolist()],
        "result_summary": result.summary(),
        "cycle_summary": cycle.summary(),
    }
    (root / "answers.json").write_text(json.dumps(answers, indent=2), encoding="utf-8")


def pack(root, target=study.STUDY):
    def anonymous(entry):
        return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    before = study.contents(root)
    study.relocate(root, str(root), str(root))
    assert study.contents(root) == before, "relocating must seal the folders as the release did"
    study.relocate(root, str(root), study.NEUTRAL)
    check_neutral(study.contents(root))
    with tarfile.open(target, "w:xz", preset=9) as archive:
        for path in sorted(root.iterdir()):
            archive.add(path, path.name, filter=anonymous)


def check_neutral(files):
    local = (tempfile.gettempdir(), Path.home(), study.HERE, Path(dm.__file__).parent)
    assert not [name for name, content in files.items() if any(f"{path}/".encode() in content for path in local)]


def make_scene(application):
    import slicer

    from slicer_host.user import User

    widget = application.open_module("DensityMatching")
    user = User(application, widget)
    example = widget.logic.load_example(study.VOXEL)
    user.expand()
    for role, node in (
        ("fixed", example.inhale),
        ("moving", example.exhale),
        ("fixed_landmarks", example.inhale_landmarks),
        ("moving_landmarks", example.exhale_landmarks),
        ("segmentation", example.segmentation),
    ):
        user.pick(role, node)
    state = user.panel.state
    state.choose_preset("lung-ct-fast")
    state.change_settings(threshold=-400, **study.SETTINGS)
    state.mark_segment(example.segmentation.GetSegmentation().GetNthSegmentID(0), "incompressible")
    state.set_value("mass_conserving_warp", True)
    user.click("apply")
    user.wait()
    user.click("transform_moving")
    user.panel.tidy_scene()
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / study.SCENE.name
        assert slicer.mrmlScene.WriteToMRB(str(saved))
        pack_scene(saved)
    application.close_module(widget)


def pack_scene(saved, target=study.SCENE):
    """Slicer starts a colour file with a comment that holds its path."""
    with zipfile.ZipFile(saved) as archive:
        files = {
            name: re.sub(rb"\A(# Color procedural file ).*/", rb"\1", archive.read(name)) for name in archive.namelist()
        }
    check_neutral(files)
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content, zipfile.ZIP_DEFLATED)


def accepted_settings():
    for name, parameter in PARAMETERS.items():
        values = parameter.choices or parameter.limits or (True, False)
        yield from ({name: value} for value in values if parameter.kind is not tuple)
        if parameter.automatic:
            yield {name: None}
    for method, levels in LEVELS.items():
        yield from ({"method": method, "iterations": [most] * len(levels)} for most in PARAMETERS["iterations"].limits)


def logic_options():
    """The keywords that each method of the logic hands on, which its signature does not show."""
    from DensityMatchingLib.cycle.job import CycleRequest
    from DensityMatchingLib.planning.carrying import CarryRequest
    from DensityMatchingLib.planning.dose_sum import SumRequest
    from DensityMatchingLib.registration.job import Request
    from DensityMatchingLib.review.job import ReviewRequest, report_job

    def fields_of(request, *less):
        entries = (entry for entry in dataclasses.fields(request) if entry.name not in less)
        return {entry.name: None if entry.default is dataclasses.MISSING else entry.default for entry in entries}

    settings, scans = dm.Settings().as_dict(), {"fixed": None, "moving": None}
    register = fields_of(Request, "fixed", "moving", "preset", "settings") | settings
    return {
        "register": register,
        "start_registration": register,
        "review": fields_of(ReviewRequest, "transform", "fixed", "moving"),
        "save_report": inspect.getfullargspec(report_job).kwonlydefaults,
        "cycle": fields_of(CycleRequest, "images", "preset", "settings") | settings,
        "carry": fields_of(CarryRequest, "node", "pair", "to") | scans,
        "sum_dose": fields_of(SumRequest, "cycle", "dose"),
        "export_dicom": scans,
    }


def interface_parts():
    return {
        "engine": sorted(set(interface.engine_facts())),
        "command": sorted(set(interface.command_facts())),
        "slicer": sorted(set(interface.slicer_facts())),
        "accepted_settings": list(accepted_settings()),
        "logic_options": logic_options(),
    }


def is_release(version):
    return dm.__version__ == version and not Path(dm.__file__).is_relative_to(study.HERE.parents[1])


def main():
    if not is_release("0.1.0"):
        raise SystemExit(__doc__)
    study.STUDY.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder).resolve()
        write_inputs(root / "inputs")
        for step in (make_result, make_cycles, make_cohort, write_answers, pack):
            step(root)
    make_scene(slicer_host.start())
    study.INTERFACE.write_text(json.dumps(interface_parts(), indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
