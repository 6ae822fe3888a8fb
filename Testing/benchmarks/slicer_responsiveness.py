"""How soon the Slicer module answers a slider, how long it holds the event loop, and whether its memory grows.

    python Testing/benchmarks/slicer_responsiveness.py [creatis] [large] [--changes 50] [--tilted]

It works the real panel and worker on the test host with the `cpu` back end, and exits with 1 if a bar is missed.
`creatis` is T00 and T50 of creatis-p5-2mm, and `large` is that pair resampled to 512 x 512 x 141.
"""

import argparse
import os
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import SimpleITK as sitk

ROOT = Path(__file__).resolve().parents[2]
LARGE = (512, 512, 141)
EARLY = 5  # changes, after which memory is first taken


def scans_of(name):
    folder = Path(os.environ["DENSITY_MATCHING_DATA"]) / "creatis-p5-2mm"
    for phase in ("T00", "T50"):
        scan = sitk.ReadImage(folder / f"{phase}.nii.gz")
        if name == "large":
            spacing = (np.subtract(scan.GetSize(), 1) * scan.GetSpacing() / np.subtract(LARGE, 1)).tolist()
            layout = (scan.GetOrigin(), spacing, scan.GetDirection(), -1000, sitk.sitkInt16)
            scan = sitk.Resample(scan, LARGE, sitk.Transform(), sitk.sitkLinear, *layout)
        yield scan


class Watch:
    """Times the user's actions, and every turn of the event loop after them."""

    def __init__(self, application):
        self.application, self.stall = application, 0.0

    def seconds(self, action, until):
        began = time.monotonic()
        action()
        self.stall = max(self.stall, time.monotonic() - began, self.application.run_until(until))
        return time.monotonic() - began


def measure(application, name, changes, is_tilted):
    """Rows of a title, a value and its bar, if it has one."""
    import slicer

    import density_matching
    from DensityMatchingLib.job.queue import job_queue
    from slicer_host.binding import slot_errors
    from slicer_host.user import User
    from slicer_module import nodes

    scans, plain = list(scans_of(name)), []
    for _ in range(2):  # the first loads the kernels
        began = time.monotonic()
        density_matching.register(*scans, backend="cpu")
        plain.append(time.monotonic() - began)
    volumes = [nodes.volume_node(scan, role) for scan, role in zip(scans, ("fixed", "moving"), strict=True)]
    if is_tilted:
        volumes[1].SetAndObserveTransformNodeID(nodes.tilt_node(0.05).GetID())
    del scans

    user, watch = User(application, application.open_module("DensityMatching")), Watch(application)
    panel, view = user.panel, application.views["Red"]
    panel.state.change_settings(backend="cpu")

    def is_idle():
        return panel.is_idle

    def to_overlay(threshold):
        """Until a slice view has blended the new Jacobian."""
        before = panel.display.frame.pictures["jacobian"].image

        def has_come():
            return panel.display.is_preview and panel.display.frame.pictures["jacobian"].image is not before

        moved = watch.seconds(lambda: panel.widgets["threshold"].setValue(threshold), has_come)
        return moved + watch.seconds(lambda: view.colour_at((0, 0, view.node.GetSliceOffset())), lambda: True)

    def megabytes():
        """Of Slicer's process and the worker's."""
        return sum(psutil.Process(each).memory_info().rss for each in (None, job_queue().process.process_id)) / 2**20

    watch.seconds(lambda: None, is_idle)
    full = watch.seconds(panel.widgets["apply"].click, lambda: panel.run.controls.job.finished)
    if error := panel.run.controls.job.error:
        raise error
    watch.seconds(lambda: None, is_idle)

    answers, interruptions, memory = [], [], []
    for number in range(changes):
        threshold = -350 - 5 * number
        answers.append(to_overlay(threshold))
        if number < EARLY:  # once more, at ever later moments of the whole run that this starts
            watch.seconds(lambda: None, lambda at=0.05 + 0.2 * number: (panel.live.fraction or 0) > at)
            interruptions.append(to_overlay(threshold + 300))
        watch.seconds(lambda: None, is_idle)
        memory.append(megabytes())
    if fault := panel.live.failure or slot_errors or application.errors:
        raise RuntimeError(fault)

    watch.seconds(panel.widgets["apply"].click, lambda: panel.run.controls.job.reports)
    cancel = watch.seconds(panel.widgets["apply"].click, lambda: panel.run.controls.job.finished)
    application.close_module(user.widget)
    slicer.mrmlScene.Clear()
    early = memory[min(EARLY, changes) - 1]
    bar = min(0.5, plain[-1]) if name == "creatis" else full / 4
    return [
        ("One plain register call, s", plain[-1], None),
        ("A full run by Apply, s", full, None),
        ("Slider to overlay, median, s", statistics.median(answers), bar),
        ("Slider to overlay, worst, s", max(answers), None),
        ("The same during a run, median, s", statistics.median(interruptions), None),
        ("The same during a run, worst, s", max(interruptions), None),
        ("Longest stall, s", watch.stall, 0.1),
        (f"Memory after {min(EARLY, changes)} changes, MB", early, None),
        (f"Memory after {changes} changes, MB", memory[-1], 1.1 * early),
        ("Cancel, s", cancel, 2.0),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", nargs="*", help="creatis or large; both by default")
    parser.add_argument("--changes", type=int, default=50, help="each is followed by a whole run")
    parser.add_argument("--tilted", action="store_true", help="put the moving volume under a non-linear transform")
    arguments = parser.parse_args()
    if set(arguments.pairs) - {"creatis", "large"}:
        parser.error("the pairs are creatis and large")

    sys.path[:0] = [str(ROOT / "DensityMatching"), str(ROOT / "Testing")]
    import slicer_host

    application, is_missed = slicer_host.start(), False
    for name in arguments.pairs or ("creatis", "large"):
        print(name)
        for title, value, bar in measure(application, name, arguments.changes, arguments.tilted):
            verdict = "" if bar is None else f"   bar {bar:.3f}" + "   MISSED" * (value > bar)
            is_missed |= "MISSED" in verdict
            print(f"  {title:36} {value:9.3f}{verdict}", flush=True)
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())
