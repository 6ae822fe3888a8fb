import numpy as np
from scipy import ndimage

from density_matching._backends.reference import ReferenceBackend
from density_matching._solvers.lbfgs import Evaluation, minimise
from density_matching._solvers.refined.broad import in_broad_steps

TARGET, CURVATURES = np.linspace(-5, 5, 30), np.geomspace(1, 100, 30)


def descend(least_jacobian):
    def evaluate(point):
        return Evaluation(
            float(CURVATURES @ (point - TARGET) ** 2), 2 * CURVATURES * (point - TARGET), least_jacobian(point)
        )

    energies, points = zip(*minimise(evaluate, np.zeros(30), 80, ReferenceBackend()), strict=True)
    return np.array(energies), np.array(points)


def test_it_reaches_the_minimum_downhill_and_in_short_steps():
    energies, points = descend(lambda point: 1.0)
    np.testing.assert_allclose(points[-1], TARGET, atol=1e-3)
    assert np.all(np.diff(energies) <= 0)
    assert np.abs(np.diff(points, axis=0)).max() <= 2 + 1e-9


def test_it_refuses_to_fold_even_where_the_energy_would_fall():
    _, points = descend(lambda point: 1 - point[-1])
    assert 0.5 < points[:, -1].max() <= 0.95


def test_a_map_that_starts_folded_may_still_improve():
    _, points = descend(lambda point: point[-1] / 10 - 0.3)
    assert points[-1, -1] > 4.5


def test_broad_steps_reach_the_minimum_of_a_stiff_mesh_sooner():
    """Only one node is pulled, and the membrane has to take all the others along."""

    def evaluate(field):
        gradient, miss = -2 * ndimage.laplace(field), field[0, 0, 0, 0] - 1
        energy = np.sum(field * gradient) / 2 + miss**2
        gradient[0, 0, 0, 0] += 2 * miss
        return Evaluation(float(energy), gradient, 1.0)

    def miss_after(descend, iterations):
        *_, (_, field) = descend(evaluate, np.zeros((1, 10, 10, 10), np.float32), iterations, ReferenceBackend(), None)
        return np.abs(field - 1).max()

    assert miss_after(in_broad_steps, 25) < miss_after(minimise, 25) / 2
    assert miss_after(in_broad_steps, 200) < 0.02
