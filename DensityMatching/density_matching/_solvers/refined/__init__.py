"""The default method: the paper's terms, with terms for detail and smoothness, minimised directly in passes."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._backends.protocol import Backend
from ..._values.progress import Progress, ProgressCallback
from ..._values.settings import Settings
from ..problem import ROLES, Patch, Problem, Solution
from ..spline import Lattice, Spline
from . import passes, pleura
from .choice import better_of
from .correction import box_around, spliced, window_for
from .course import Course
from .scans import Scans
from .shading import fit_shading, shaded_scan
from .start import first_spline
from .steering import brought_together
from .survey import Survey

STRIDE = 2  # voxels between the points at which the map is handed over
JOINING_COST = 3.0  # as `Course.cost_of` counts


def solve(problem: Problem, settings: Settings, backend: Backend, progress: ProgressCallback) -> Solution:
    def report(spent: float, number: int, iteration: int, energy: float) -> None:
        progress(Progress(f"Matching, pass {number + 1}", min(spent / whole, 1), number, iteration, energy))

    scans = Scans(problem.images, backend)
    iterations = {level.shrink: level.iterations for level in settings.levels if level.shrink in scans.pyramid}
    fits_rigid = settings.alignment == "auto" and iterations.get(passes.RIGID.shrink, 0) > 0
    spline, box = first_spline(problem, scans, settings, fits_rigid=fits_rigid)
    local = box_around(problem.steering, box) if problem.is_local and problem.steering else None
    scans.window = local and window_for(local, spline)
    course = Course(scans, settings, problem.steering, local or box, iterations, report)
    whole = course.cost_of(passes.LUNGS + (() if problem.is_warm else passes.WARY + passes.BOLD)) + JOINING_COST

    if any(iterations.values()):
        start = spline
        if not problem.is_warm:
            spline, _ = course.run(passes.WARY[:-1], start)
        cone_beam = problem.cone_beam or (problem.narrower and shaded_scan(spline, scans, problem.narrower))
        fit_shading(cone_beam, spline, scans)
        if not problem.is_warm:
            spline = _bulk_of_the_motion(course, start, spline)
            fit_shading(cone_beam, spline, scans)
        spline = _lungs_and_wall(course, spline)
        if local:
            spline = spliced(start, spline, local, box, backend)
        fit_shading(cone_beam, spline, scans)
    else:
        course.lower(passes.LUNGS[-1], spline)  # the record still gets the energy of the start

    fixed = Lattice.over(0, np.array(problem.images.fixed.shape) - 1, STRIDE)
    if shading := scans.shading:
        lattice, values = shading.gain_and_offset
        shading = replace(shading, gain_and_offset=Patch(lattice, backend.to_host(values)))
    displacement, coefficients = map(backend.to_host, (spline.displacement(fixed, 1, backend), spline.coefficients))
    return Solution(displacement, STRIDE, tuple(course.records), Spline(spline.nodes, coefficients), shading)


def _bulk_of_the_motion(course: Course, start: Spline, wary: Spline) -> Spline:
    wary, survey = course.run(passes.WARY[-1:], wary)
    if survey and not survey.change:
        course.spent += course.cost_of(passes.BOLD)
        return wary
    # What looks like a change may only be a breath that the wary passes fell short of.
    return better_of(wary, course.run(passes.BOLD, start)[0], course.scans)


def _lungs_and_wall(course: Course, start: Spline) -> Spline:
    backend = course.scans.backend
    start = brought_together(course.steering, start, backend)
    if course.iterations[1]:  # both will want these, and one would wait for the other
        backend.both(*(partial(course.scans.matched, role, 1, True) for role in ROLES))
    aside = replace(course, report=lambda *_: None, records=[])  # the caller's function stays on the caller's thread
    (lungs, _), (wall, _) = backend.both(
        partial(course.run, passes.LUNGS, start), partial(aside.run, passes.WALL, start)
    )
    course.records += aside.records
    return course.follow(
        pleura.joined(lungs, wall, Survey(lungs, course.scans, 1, finds_change=True)),
        1,
        pleura.ITERATIONS,
        JOINING_COST,
    )
