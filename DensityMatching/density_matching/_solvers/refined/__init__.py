"""The default method: the paper's terms, with terms for detail and smoothness, minimised directly in passes."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from ..._backends.protocol import Backend
from ..._values.progress import Progress, ProgressCallback
from ..._values.settings import Settings
from ..problem import ROLES, Patch, Problem, Solution
from ..spline import Lattice, Spline
from . import passes, pleura
from .cage import Cage
from .choice import better_of
from .correction import box_around, spliced, window_for
from .course import Course
from .rigid import to_rigid
from .scans import Scans
from .shading import fit_shading, shaded_scan
from .start import first_spline, level_with_bones
from .steering import brought_together
from .survey import Survey

STRIDE = 2  # voxels between the points at which the map is handed over
JOINING_COST = 3.0  # as `Course.cost_of` counts


def solve(problem: Problem, settings: Settings, backend: Backend, progress: ProgressCallback) -> Solution:
    def report(spent: float, number: int, iteration: int, energy: float) -> None:
        progress(Progress(f"Matching, pass {number + 1}", min(spent / whole, 1), number, iteration, energy))

    scans = Scans(problem.images, backend)
    iterations = {level.shrink: level.iterations for level in settings.levels if level.shrink in scans.pyramid}
    fits_rigid = problem.start is None and settings.alignment == "auto" and bool(iterations.get(passes.RIGID.shrink))
    begin = partial(first_spline, problem, scans, settings, fits_rigid=fits_rigid)
    spline, box = backend.both(begin, partial(_prepare_vessels, scans))[0] if fits_rigid else begin()
    local = box_around(problem.steering, box) if problem.is_local and problem.steering else None
    scans.window = local and window_for(local, spline, backend)
    course = Course(scans, settings, problem.steering, local or box, iterations, report)
    whole = course.cost_of(passes.LUNGS + (() if problem.is_warm else passes.WARY + passes.BOLD)) + JOINING_COST

    if any(iterations.values()):
        start = spline
        aside = replace(course, report=lambda *_: None, records=[])  # the caller's function stays on its own thread
        if problem.is_warm:
            bulk, bones, cone_beam = start, None, _shading_found(problem, start, scans)
        else:
            unshaded = replace(aside, scans=copy(scans))  # or its result would depend on when the shading is fitted
            found = backend.both(partial(_bulk_of_the_motion, problem, course, start), partial(_bones, unshaded, start))
            (bulk, cone_beam), bones = found
        if iterations.get(1):
            for role in ROLES:  # on this thread, which can then reuse their memory
                scans.matched(role, 1, False)
        # Not closures, which a traceback would keep, and with them a cancelled run's arrays on the card.
        lungs, wall = backend.both(partial(_lungs, course, bulk), partial(_wall, aside, bulk, bones))
        course.records += aside.records
        scans.release_matched()
        spline = course.follow(pleura.joined(lungs, wall, scans), 1, pleura.ITERATIONS, JOINING_COST)
        if local:
            spline = spliced(start, spline, local, box, backend)
        if problem.rigid is not None:
            nodes, field = spline.nodes, spline.coefficients
            spline = Spline(nodes, field + to_rigid(field, nodes, problem.rigid, backend))
        fit_shading(cone_beam, spline, scans)
    else:
        course.lower(passes.LUNGS[-1], spline)  # the record still gets the energy of the start

    fixed = Lattice.over(0, np.array(problem.images.fixed.shape) - 1, STRIDE)
    if shading := scans.shading:
        lattice, values = shading.gain_and_offset
        shading = replace(shading, gain_and_offset=Patch(lattice, backend.to_host(values)))
    displacement, coefficients = map(backend.to_host, (spline.displacement(fixed, 1, backend), spline.coefficients))
    return Solution(displacement, STRIDE, tuple(course.records), Spline(spline.nodes, coefficients), shading)


def _shading_found(problem: Problem, spline: Spline, scans: Scans) -> str | None:
    """Fits the shading of the cone-beam scan, if one is, and gives its role."""
    cone_beam = problem.cone_beam or (problem.narrower and shaded_scan(spline, scans, problem.narrower))
    fit_shading(cone_beam, spline, scans)
    return cone_beam


def _bulk_of_the_motion(problem: Problem, course: Course, start: Spline) -> tuple[Spline, str | None]:
    bulk = course.run(passes.WARY, start)
    cone_beam = _shading_found(problem, bulk, course.scans)
    # What looks like a change may only be a breath that the wary pass fell short of.
    if Survey(bulk, course.scans, 4, finds_change=True).change:
        bulk = better_of(bulk, course.run(passes.BOLD, start), course.box, course.scans)
        fit_shading(cone_beam, bulk, course.scans)
    else:
        course.spent += course.cost_of(passes.BOLD)
    return bulk, cone_beam


def _bones(course: Course, start: Spline) -> Spline:
    return course.run(passes.BONES, level_with_bones(start, course.scans))


def _prepare_vessels(scans: Scans) -> None:
    """Ahead of need, beside the rigid fit, which begins with the fixed scan."""
    scans.surveyed("moving", scans.nearest(4))
    for role in ROLES:
        scans.witnesses(role)


def _lungs(course: Course, bulk: Spline) -> Spline:
    """The lungs' field, which spans their box alone."""
    start = brought_together(course.steering, bulk, course.scans.backend)
    box = pleura.box_of_lungs(Survey(start, course.scans, 4, finds_change=True), course.box)
    return course.run(passes.LUNGS, start, box)


def _wall(course: Course, bulk: Spline, bones: Spline | None) -> Spline:
    backend, cage = course.scans.backend, Cage.of(bones, bulk, course.box, course.scans) if bones else None
    start = cage.imposed_on(bulk.on(cage.field.nodes, backend), backend) if cage else bulk
    return course.run(passes.WALL, brought_together(course.steering, start, backend), cage=cage)
