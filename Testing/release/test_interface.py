"""Programs written against a release keep working. Testing/slicer_module holds the same for the logic class."""

import pytest

import density_matching as dm
from release import interface


@pytest.mark.parametrize(("part", "facts"), [("engine", interface.engine_facts), ("command", interface.command_facts)])
def test_nothing_has_gone(any_version, part, facts):
    assert sorted(set(interface.stored(part)) - set(facts())) == []


def test_every_choice_and_limit_of_a_setting_is_still_accepted():
    for changes in interface.stored("accepted_settings"):
        settings = dm.Settings(**changes)
        for name, value in changes.items():
            assert getattr(settings, name) == (tuple(value) if isinstance(value, list) else value)
