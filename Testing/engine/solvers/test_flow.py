import numpy as np
import pytest

from density_matching import Settings
from density_matching._solvers.flow import FlowEnergy, composed
from density_matching._solvers.penalty import penalty_of
from density_matching._solvers.problem import Images
from density_matching._solvers.pyramid import Stage

SHAPE = (44, 47, 50)
POINTS = (np.indices(SHAPE) + 0.5) / np.reshape(SHAPE, (3, 1, 1, 1))


def blob(centre, width=0.16):
    return np.exp(-np.sum((POINTS - np.reshape(centre, (3, 1, 1, 1))) ** 2, axis=0) / (2 * width**2)).astype(np.float32)


def test_the_poisson_solve_recovers_a_known_potential(backend):
    """The potential is flat at the faces and differs from top to bottom, which a periodic solve would not allow."""
    z, y, x = np.pi * POINTS
    modes = {(1, 0, 0): np.cos(z), (0, 1, 2): np.cos(y) * np.cos(2 * x)}
    source = sum(np.sum((np.pi * np.array(waves) / SHAPE) ** 2) * mode for waves, mode in modes.items())
    sources = np.array([source + 5, -source, 0 * source], dtype=np.float32)
    solved = backend.to_host(backend.poisson_solver(SHAPE)(backend.to_device(sources)))
    np.testing.assert_allclose(solved, np.multiply.outer([1, -1, 0], sum(modes.values())), atol=3e-3)


@pytest.mark.parametrize(
    ("settings", "own_map"),
    [
        (Settings(method="flow", strength=0), False),
        (Settings(method="flow", strength=0, density_action=False), False),
        (Settings(method="flow", strength=100, width=150), False),
        (Settings(method="flow"), True),
    ],
    ids=["mass", "mass without the density action", "travelling penalty", "penalty on the fixed scan"],
)
def test_the_force_is_the_energys_slope_along_a_flow(settings, own_map, backend):
    on = backend.to_device
    valid, penalty = on(np.ones(SHAPE, bool)), on(300 * blob((0.3, 0.5, 0.5), 0.25)) if own_map else None
    images = Images(
        on(0.1 + blob((0.5, 0.5, 0.5))), on(0.1 + blob((0.44, 0.55, 0.5))), valid, valid, (0.0, 0.0, 0.0), penalty
    )
    start = on(np.array([4 * blob((0.5, 0.5, 0.5)), -3 * blob((0.5, 0.4, 0.5)), 2 * blob((0.5, 0.5, 0.6))]))
    energy = FlowEnergy(Stage(images, images.fixed, 1, 0), start, settings, backend)
    velocity = on(np.array([blob((0.4, 0.5, 0.5), 0.1), -blob((0.5, 0.6, 0.5), 0.1), blob((0.5, 0.5, 0.55), 0.1)]))
    before, after = (energy(composed(start, velocity, step, backend)).energy for step in (-0.05, 0.05))
    assert -backend.dot(energy.force(energy(start)), velocity) == pytest.approx((after - before) / 0.1, rel=0.03)


def test_the_logistic_follows_all_five_parameters():
    settings = Settings(threshold=-400, width=80, lung_penalty=0.5, tissue_penalty=6, strength=2)
    hu = np.linspace(-1000, 3000, 81)
    np.testing.assert_allclose(penalty_of(1 + hu / 1000, settings), 2 * (0.5 + 5.5 / (1 + np.exp(-(hu + 400) / 80))))


def test_the_constant_penalty_is_the_strength():
    assert penalty_of(np.array([0.0, 1.0]), Settings(penalty="constant", strength=0.7)).tolist() == [0.7, 0.7]
