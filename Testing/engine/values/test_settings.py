import numpy as np
import pytest

import density_matching as dm
from density_matching._values.presets import PRESETS, settings_for


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"width": 0}, "width must be from 1 to 1000 HU, not 0"),
        ({"strength": float("nan")}, "strength must be from 0 to 100, not nan"),
        ({"threshold": "low"}, "threshold must be a number, not 'low'"),
        ({"threads": 1.5}, "threads must be a whole number"),
        ({"method": "demons"}, "method must be one of refined, flow"),
        ({"density_action": "no"}, "density_action must be True or False"),
        ({"iterations": (1, 2)}, "iterations needs 4 numbers for the refined method, not 2"),
        ({"iterations": 5}, "iterations must be a list of whole numbers"),
        ({"iterations": (1, 2, 3, -4)}, "iterations must be from 0 to"),
        ({"treshold": 0}, "treshold is not a setting; did you mean threshold"),
    ],
)
def test_a_bad_setting_is_named(changes, message):
    with pytest.raises(dm.InputError, match=message):
        settings_for("lung-ct", changes)


def test_numpy_numbers_become_plain_ones():
    settings = dm.Settings(width=np.float32(20), iterations=np.arange(4))
    assert type(settings.width) is float
    assert settings.iterations == (0, 1, 2, 3)


def test_each_method_has_its_own_strength():
    assert (dm.Settings().sigma, dm.Settings(method="flow").sigma, dm.Settings(strength=0).sigma) == (0.2, 0.03, 0)


def test_the_presets_are_what_they_say():
    assert PRESETS["lung-ct"].settings == dm.Settings()
    assert PRESETS["whole-chest"].settings == dm.Settings()
    paper = PRESETS["paper"].settings
    assert (paper.method, [(level.shrink, level.iterations) for level in paper.levels]) == (
        "flow",
        [(4, 100), (2, 100), (1, 30)],
    )


def test_another_method_drops_a_presets_iterations():
    assert settings_for("lung-ct-fast", {"method": "flow"}) == PRESETS["paper"].settings
