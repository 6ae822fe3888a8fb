"""How soon the Slicer module answers a slider, how long it holds the event loop, and whether its memory grows.

    python Testing/benchmarks/slicer_responsiveness.py [creatis] [large] [--changes N] [--tilted]

It works the real panel and worker on the test host with the `cpu` back end, and exits with 1 if a bar is missed.
`creatis` is T00 and T50 of creatis-p5-2mm, and `large` is that pair resampled to 512 x 512 x 141.

`creatis` gets 50 changes. The first five and every tenth wait for their whole run, after which memory is taken; the
others are previews under a held handle. `large` gets three, of which the last waits, and has no bar on memory.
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
CHANGES = {"creatis": 50, "large": 3}
EARLY = 5  # changes, after which memory is first taken
MOMENTS = {"creatis": (0.2, 0.6, 0.72, 0.9), "large": (0.72,)}  # of a whole run, at which a change interrupts it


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
        self.application, self.stall, self.work = application, 0.0, 0.0

    def seconds(self, action, until):
        from slicer_host.waiting import wait_until

        began = time.monotonic()
        self._hold(action)
        wait_until(lambda: self._hold(self.application.qt.processEvents) or until())
        return time.monotonic() - began

    def _hold(self, action):
        began, worked = time.monotonic(), time.thread_time()
        action()
        self.stall, self.work = max(self.stall, time.monotonic() - began), max(self.work, time.thread_time() - worked)


def measure(application, name, changes, is_tilted):
    """Rows of a title, a value and its bar, if it has one."""
    import slicer

    import density_matching
    from DensityMatchingLib.job.queue import job_queue
    from slicer_host.binding import slot_errors
    from slicer_host.user import User
    from slicer_module import nodes

    scans, plain = list(scans_of(name)), []
    for _ in range(2 * (name == "creatis")):  # the first loads the kernels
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

    def let_go():
        panel.live.is_held = False
        panel.updates.refresh_soon()

    def megabytes():
        """Of Slicer's process and the worker's."""
        return sum(psutil.Process(each).memory_info().rss for each in (None, job_queue().process.process_id)) / 2**20

    watch.seconds(lambda: None, is_idle)
    full = watch.seconds(panel.widgets["apply"].click, lambda: panel.run.controls.job.finished)
    if error := panel.run.controls.job.error:
        raise error
    watch.seconds(lambda: None, is_idle)

    answers, interruptions, memory = [], [], {}
    for number in range(1, changes + 1):
        panel.live.is_held = True
        answers.append(to_overlay(-350 - 5 * number))
        if number == changes or (name == "creatis" and (number <= EARLY or number % 10 == 0)):
            let_go()
            watch.seconds(lambda: None, is_idle)
            memory[number] = megabytes()
    to_overlay(-250)
    for number, moment in enumerate(MOMENTS[name]):
        watch.seconds(lambda: None, lambda moment=moment: (panel.live.fraction or 0) >= moment or is_idle())
        interruptions.append(to_overlay(-200 + 5 * number))
    if fault := panel.live.failure or slot_errors or application.errors:
        raise RuntimeError(fault)

    watch.seconds(panel.widgets["apply"].click, lambda: panel.run.controls.job.reports)
    cancel = watch.seconds(panel.widgets["apply"].click, lambda: panel.run.controls.job.finished)
    application.close_module(user.widget)
    slicer.mrmlScene.Clear()
    bar = min(0.5, plain[-1]) if name == "creatis" else full / 4
    rows = [("One plain register call, s", plain[-1], None)] if plain else []
    rows += [
        ("A full run by Apply, s", full, None),
        ("Slider to overlay, median, s", statistics.median(answers), bar),
        ("Slider to overlay, worst, s", max(answers), None),
        ("The same during a run, median, s", statistics.median(interruptions), None),
        ("The same during a run, worst, s", max(interruptions), None),
        ("Longest stall, s", watch.stall, 0.1),
        ("The same in processor time, s", watch.work, None),
        ("Cancel, s", cancel, 2.0),
    ]
    if changes > EARLY and EARLY in memory:
        rows.append((f"Memory after {EARLY} changes, MB", memory[EARLY], None))
        rows.append((f"Memory after {changes} changes, MB", memory[changes], 1.1 * memory[EARLY]))
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", nargs="*", help="creatis or large; both by default")
    parser.add_argument("--changes", type=int, help="of the threshold, in place of the usual number")
    parser.add_argument("--tilted", action="store_true", help="put the moving volume under a non-linear transform")
    arguments = parser.parse_args()
    if set(arguments.pairs) - {"creatis", "large"}:
        parser.error("the pairs are creatis and large")

    sys.path[:0] = [str(ROOT / "DensityMatching"), str(ROOT / "Testing")]
    import slicer_host

    application, is_missed = slicer_host.start(), False
    for name in arguments.pairs or ("creatis", "large"):
        print(name)
        for title, value, bar in measure(application, name, arguments.changes or CHANGES[name], arguments.tilted):
            verdict = "" if bar is None else f"   bar {bar:.3f}" + "   MISSED" * (value > bar)
            is_missed |= "MISSED" in verdict
            print(f"  {title:36} {value:9.3f}{verdict}", flush=True)
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())
