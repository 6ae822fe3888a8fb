"""How long the Slicer module holds the event loop with a 512 x 512 x 141 pair, and how soon Cancel takes effect.

    python Testing/benchmarks/slicer_responsiveness.py [--small] [--tilted]

It runs the real panel and worker on the test host, and exits with 1 if a limit is passed.
"""

import argparse
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LIMITS = {"choosing the volumes": 0.3, "a slider": 0.3, "during the run": 0.3, "results into the scene": 2, "cancel": 2}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a sixteenth of the voxels, to check the script")
    parser.add_argument("--tilted", action="store_true", help="put the moving volume under a non-linear transform")
    arguments = parser.parse_args()
    sys.path[:0] = [str(ROOT / "DensityMatching"), str(ROOT / "Testing")]
    import slicer_host

    application = slicer_host.start()
    from density_matching._phantom import breathing_chest
    from density_matching._values.deformation import Deformation
    from density_matching._values.grid import Grid
    from DensityMatchingLib.panel.sections.run import RunSection
    from slicer_host.user import User
    from slicer_module import nodes

    side = 128 if arguments.small else 512
    grid = Grid.of((141, side, side), (1.9, 350 / side, 350 / side), (-175, -175, -133))
    chest = breathing_chest(3.0)
    still = Deformation(0 * chest.deformation.displacement, chest.deformation.grid)
    user = User(application, application.open_module("DensityMatching"))
    run = next(section for section in user.panel.sections if isinstance(section, RunSection)).controls
    volumes = {}
    for role, scan in (("fixed", chest.inhale), ("moving", chest.exhale)):
        large = still.warp(scan, grid, outside=-1000)
        volumes[role] = nodes.volume_node(large.with_array(large.array.astype("int16")), role)
    if arguments.tilted:
        volumes["moving"].SetAndObserveTransformNodeID(nodes.tilt_node(0.05).GetID())

    def held_by(action):
        started = time.monotonic()
        action()
        user.look()
        return time.monotonic() - started

    held = {}
    picks = [held_by(lambda role=role: user.pick(role, volumes[role])) for role in volumes]
    held["choosing the volumes"] = max(*picks, user.wait())
    held["a slider"] = max(held_by(lambda value=value: user.slide("threshold", value)) for value in (-350, -400, -300))
    user.choose("preset", "Lung CT, fast")

    pressing = held_by(lambda: user.click("apply"))
    turns = []
    while not run.job.finished:
        turns.append(application.run_until(lambda: True))
        time.sleep(0.003)
    if run.job.error:
        raise run.job.error
    held["during the run"] = max(pressing, *turns[:-1])
    held["results into the scene"] = turns[-1] + held_by(user.look)

    user.click("apply")
    application.run_until(lambda: run.job.reports)
    held["cancel"] = held_by(lambda: (user.click("apply"), user.wait()))
    application.close_module(user.widget)

    print(f"{' x '.join(map(str, grid.shape[::-1]))} voxels")
    for name, seconds in held.items():
        print(f"{name:24} {seconds:6.3f} s   (limit {LIMITS[name]} s)")
    return int(any(seconds > LIMITS[name] for name, seconds in held.items()))


if __name__ == "__main__":
    sys.exit(main())
