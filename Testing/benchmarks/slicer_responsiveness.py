"""How soon the Slicer module answers a slider, how long it holds the event loop, and whether its memory grows.

    python Testing/benchmarks/slicer_responsiveness.py [slider] [memory] [large] [fidelity] [--tilted] [--blame]

It works the real panel and worker on the test host with the `cpu` back end, and exits with 1 if a bar is missed.

slider    ten changes of the threshold on T00 and T50 of creatis-p5-2mm, and more that come at the worst moments
memory    50 changes on that pair; the first five and every tenth wait for their whole run
large     three changes on that pair resampled to 512 x 512 x 141, and one during the whole run that follows
fidelity  how much of what a whole run changes in the Jacobian its preview has shown
"""

import argparse
import collections
import multiprocessing
import os
import statistics
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import SimpleITK as sitk

ROOT = Path(__file__).resolve().parents[2]
LARGE = (512, 512, 141)
STALL = 0.1  # seconds
CHANGES = (("threshold", -850), ("threshold", 100), ("width", 250), ("strength", 1.0), ("strength", 0.03))


def scans_of(is_large):
    folder = Path(os.environ["DENSITY_MATCHING_DATA"]) / "creatis-p5-2mm"
    for phase in ("T00", "T50"):
        scan = sitk.ReadImage(folder / f"{phase}.nii.gz")
        if is_large:
            spacing = (np.subtract(scan.GetSize(), 1) * scan.GetSpacing() / np.subtract(LARGE, 1)).tolist()
            layout = (scan.GetOrigin(), spacing, scan.GetDirection(), -1000, sitk.sitkInt16)
            scan = sitk.Resample(scan, LARGE, sitk.Transform(), sitk.sitkLinear, *layout)
        yield scan


class Watch:
    """Times the user's actions, and every turn of the event loop after them."""

    def __init__(self, application, blames):
        self.application, self.stall, self.work = application, 0.0, 0.0
        self._samples = collections.Counter()  # seconds of the present turn, by where it was
        if blames:
            threading.Thread(target=self._sample, daemon=True).start()

    def seconds(self, action, until):
        from slicer_host.waiting import wait_until

        began = time.monotonic()
        self._hold(action)
        wait_until(lambda: self._hold(self.application.qt.processEvents) or until())
        return time.monotonic() - began

    def _hold(self, action):
        self._samples.clear()
        began, worked = time.monotonic(), time.thread_time()
        action()
        stall, work = time.monotonic() - began, time.thread_time() - worked
        self.stall, self.work = max(self.stall, stall), max(self.work, work)
        if stall > STALL / 2 and (samples := self._samples.copy()):
            places = (f"\n      {seconds:.3f} {place}" for place, seconds in samples.most_common(2))
            print(f"    stall of {stall:.3f} s, {work:.3f} s of it work", *places)

    def _sample(self):
        while True:
            began = time.monotonic()
            time.sleep(0.004)
            frame, places = sys._current_frames().get(threading.main_thread().ident), []
            while frame and len(places) < 4:
                places.append(f"{Path(frame.f_code.co_filename).stem}:{frame.f_lineno}")
                frame = frame.f_back
            self._samples[" < ".join(places)] += time.monotonic() - began


class Session:
    """The panel after its first Apply."""

    def __init__(self, application, options, *, is_large=False):
        from slicer_host.user import User
        from slicer_module import nodes

        volumes = list(map(nodes.volume_node, scans_of(is_large), ("fixed", "moving")))
        if options.tilted:
            volumes[1].SetAndObserveTransformNodeID(nodes.tilt_node(0.05).GetID())
        self.user = User(application, application.open_module("DensityMatching"))
        self.application, self.panel, self.watch = application, self.user.panel, Watch(application, options.blame)
        self.panel.state.change_settings(backend="cpu")
        self.settle()
        self.full = self.watch.seconds(self.panel.widgets["apply"].click, lambda: self.applying.finished)
        if self.applying.error:
            raise self.applying.error
        self.settle()

    @property
    def applying(self):
        return self.panel.run.controls.job

    @property
    def jacobian(self):
        """The image that is shown."""
        return self.panel.display.frame.pictures["jacobian"].image

    def wait(self, until):
        self.watch.seconds(lambda: None, until)

    def let_go(self):
        self.panel.live.is_held = False
        self.panel.updates.refresh_soon()

    def settle(self):
        self.let_go()
        self.wait(lambda: self.panel.is_idle)

    def slide(self, value, name="threshold"):
        """Seconds until a slice view has blended the new Jacobian. The handle stays held."""
        before, view, self.panel.live.is_held = self.jacobian, self.application.views["Red"], True
        moved = self.watch.seconds(
            lambda: self.panel.widgets[name].setValue(value),
            lambda: self.panel.display.is_preview and self.jacobian is not before,
        )
        return moved + self.watch.seconds(lambda: view.colour_at((0, 0, view.node.GetSliceOffset())), lambda: True)

    def slide_during_a_run(self, value, fraction):
        self.let_go()
        self.wait(lambda: (self.panel.live.fraction or 0) >= fraction or not self.panel.live.is_busy)
        return self.slide(value)

    def end(self):
        """The rows that every part has."""
        import slicer

        from slicer_host.binding import slot_errors

        if fault := self.panel.live.failure or slot_errors or self.application.errors:
            raise RuntimeError(fault)
        rows = [("Longest stall, s", self.watch.stall, STALL), ("Longest in processor time, s", self.watch.work, None)]
        self.application.close_module(self.user.widget)
        slicer.mrmlScene.Clear()
        return rows


def plain_calls():
    import density_matching

    scans, seconds = list(scans_of(False)), []
    for _ in range(3):  # the first loads the kernels
        began = time.monotonic()
        density_matching.register(*scans, backend="cpu")
        seconds.append(time.monotonic() - began)
    return seconds


def slider(application, options):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:  # Slicer's process never loads llvmlite
        plain = apart.submit(plain_calls).result()
    session = Session(application, options)
    answers = [session.slide(-350 - 40 * number) for number in range(10)]
    during = [session.slide_during_a_run(-250 + 5 * number, at) for number, at in enumerate((0.2, 0.6, 0.72, 0.9))]
    after = session.slide_during_a_run(-400, 2)
    apply = session.panel.widgets["apply"].click
    session.watch.seconds(apply, lambda: session.applying.reports)
    yield "One plain register call, s", min(plain), None
    yield "Slider to overlay, median, s", statistics.median(answers), min(0.5, *plain)
    yield "Slider to overlay, worst, s", max(answers), min(0.5, *plain)
    yield "The same during a run, worst, s", max(during), None
    yield "The same just after a run, s", after, None
    yield "Cancel, s", session.watch.seconds(apply, lambda: session.applying.finished), 2.0
    yield from session.end()


def memory(application, options):
    from DensityMatchingLib.job.queue import job_queue

    session, megabytes = Session(application, options), {}
    for number in range(1, 51):
        session.slide(-350 - 5 * number)
        if number <= 5 or number % 10 == 0:
            session.settle()
            processes = map(psutil.Process, (None, job_queue().process.process_id))
            megabytes[number] = sum(each.memory_info().rss for each in processes) / 2**20
    yield "Both processes after 5 changes, MB", megabytes[5], None
    yield "After 50, MB", megabytes[50], 1.1 * megabytes[5]
    yield from session.end()


def large(application, options):
    session = Session(application, options, is_large=True)
    answers = [session.slide(threshold) for threshold in (-400, -500, -600)]
    during = session.slide_during_a_run(-650, 0.2)
    session.settle()
    yield "A full run by Apply, s", session.full, None
    yield "Slider to overlay, worst, s", max(answers), session.full / 4
    yield "The same during a run, s", during, session.full / 4
    yield from session.end()


def fidelity(application, options):
    def values():
        picture = session.panel.display.frame.pictures["jacobian"]
        return np.array([picture.value_at(point) for point in points])

    session, bounds = Session(application, options), [0.0] * 6
    session.panel.state.result.fixed.GetRASBounds(bounds)
    points = np.random.default_rng(0).uniform(bounds[::2], bounds[1::2], (20_000, 3))
    for name, value in CHANGES:
        before = values()
        session.slide(value, name)
        shown, inside = values() - before, np.isfinite(before)
        session.settle()
        yield f"Correlation, {name} to {value}", np.corrcoef(shown[inside], (values() - before)[inside])[0, 1], None
        session.user.click("undo")
        session.settle()
    yield from session.end()


def main():
    parts = {part.__name__: part for part in (slider, memory, large, fidelity)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all by default")
    parser.add_argument("--tilted", action="store_true", help="put the moving volume under a non-linear transform")
    parser.add_argument("--blame", action="store_true", help="say where each long turn of the event loop was spent")
    options = parser.parse_args()
    if set(options.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")

    if len(options.parts) != 1:  # each in a process of its own, or one would collect the garbage of another
        flags = [each for each in sys.argv[1:] if each not in parts]
        return max([subprocess.call([sys.executable, __file__, name, *flags]) for name in options.parts or parts])

    sys.path[:0] = [str(ROOT / "DensityMatching"), str(ROOT / "Testing")]
    import slicer_host

    application, is_missed = slicer_host.start(), False
    print(options.parts[0])
    for title, value, bar in parts[options.parts[0]](application, options):
        verdict = "" if bar is None else f"   bar {bar:.3f}" + "   MISSED" * (value > bar)
        is_missed |= "MISSED" in verdict
        print(f"  {title:36} {value:9.3f}{verdict}", flush=True)
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())
