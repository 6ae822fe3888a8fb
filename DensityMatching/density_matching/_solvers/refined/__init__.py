"""The default method: the paper's terms, with terms for detail and smoothness, minimised directly in passes."""

from dataclasses import replace
from functools import partial
from itertools import product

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
        search = partial(_bulk_of_the_motion, problem, course, start)
        (spline, cone_beam), _ = backend.both(search, partial(_prepare_fine_levels, course))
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


def _bulk_of_the_motion(problem: Problem, course: Course, start: Spline) -> tuple[Spline, str | None]:
    """With the role of the cone-beam scan, if one is."""
    scans, wary = course.scans, start if problem.is_warm else course.run(passes.WARY[:-1], start)[0]
    cone_beam = problem.cone_beam or (problem.narrower and shaded_scan(wary, scans, problem.narrower))
    fit_shading(cone_beam, wary, scans)
    if problem.is_warm:
        return start, cone_beam
    spline, survey = course.run(passes.WARY[-1:], wary)
    if survey and not survey.change:
        course.spent += course.cost_of(passes.BOLD)
    else:  # what looks like a change may only be a breath that the wary passes fell short of
        spline = better_of(spline, course.run(passes.BOLD, start)[0], scans)
    fit_shading(cone_beam, spline, scans)
    return spline, cone_beam


def _prepare_fine_levels(course: Course) -> None:
    """The coarse passes are too small to keep a second core busy."""
    for shrink, role in product((1, 2), ROLES):
        if course.iterations.get(shrink):
            course.scans.matched(role, shrink, True)


def _lungs_and_wall(course: Course, start: Spline) -> Spline:
    backend = course.scans.backend
    start = brought_together(course.steering, start, backend)
    aside = replace(course, report=lambda *_: None, records=[])  # the caller's function stays on the caller's thread
    lungs, (wall, _) = backend.both(partial(_lungs, course, start), partial(aside.run, passes.WALL, start))
    course.records += aside.records
    return course.follow(pleura.joined(lungs, wall, course.scans), 1, pleura.ITERATIONS, JOINING_COST)


def _lungs(course: Course, start: Spline) -> Spline:
    """The lungs' field, which spans their box alone."""
    whole = course.box
    course.box = pleura.box_of_lungs(Survey(start, course.scans, 4, finds_change=True), whole)
    lungs, course.box = course.run(passes.LUNGS, start)[0], whole
    return lungs
