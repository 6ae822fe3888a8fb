"""One version's defaults. A folder that can be resumed keeps them, so that a later version knows the same call."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from .._version import __version__
from .presets import PRESETS, settings_for
from .settings import PARAMETERS, Settings

Values = dict[str, Any]  # settings by name, as JSON gives them back


@dataclass(frozen=True)
class Defaults:
    version: str
    settings: Values
    presets: dict[str, Values]  # where each differs from `settings`
    automatic: dict[str, Values]  # for each method, what None stands for

    @classmethod
    def current(cls) -> Self:
        plain = values_of(Settings())
        presets = {
            name: {key: value for key, value in values_of(preset.settings).items() if value != plain[key]}
            for name, preset in PRESETS.items()
        }
        automatic = {
            method: in_force(Settings().changed({"method": method})) for method in PARAMETERS["method"].choices
        }
        return cls(__version__, plain, presets, automatic)

    @classmethod
    def kept_in(cls, state: Mapping[str, Any]) -> Self:
        """Version 0.1.0 kept none, so the program brings them along."""
        if "defaults" in state:
            return cls(**state["defaults"])
        return cls(**json.loads(Path(__file__).with_name("defaults-0.1.0.json").read_bytes()))

    def meanings(self, preset: str, changes: Mapping[str, Any], *, resolved: bool = False) -> list[Values]:
        """What a call means now, and what it meant with these defaults; each in the settings that existed then.

        Nothing if it changes a setting that did not exist. `resolved` fills in the automatic values.
        """
        settings = settings_for(preset, changes)
        now = values_of(settings)
        unchanged = values_of(PRESETS[preset].settings if preset in self.presets else Settings())
        if self.settings.keys() - now.keys() or any(now[key] != unchanged[key] for key in now.keys() - self.settings):
            return []
        meanings = [{key: now[key] for key in self.settings} | (in_force(settings) if resolved else {})]
        if preset in self.presets:
            then = dict(self.settings) | self.presets[preset]
            if changes.get("method", then["method"]) != then["method"]:
                then["iterations"] = None  # as in `Settings.changed`
            then |= {key: now[key] for key in changes if key in then}
            automatic = self.automatic.get(then["method"], {}) if resolved else {}
            meanings.append(then | {key: automatic[key] for key in automatic if then[key] is None})
        return meanings


def values_of(settings: Settings) -> Values:
    return json.loads(json.dumps(settings.as_dict()))


def in_force(settings: Settings) -> Values:
    """The settings for which None leaves the choice to the method."""
    return {"strength": settings.sigma, "iterations": [level.iterations for level in settings.levels]}
