"""All that decides a cycle's maps, and telling whether a stored cycle was begun by the same call."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from .._files.record import array_checksum, describe_grid, describe_volume
from .._values.defaults import Defaults, Values, values_of
from .._values.grid import Grid
from .._values.landmarks import Landmarks
from .._values.presets import settings_for
from .._values.settings import Settings
from .._values.volume import Volume
from .survey import Survey

# Stored checksums cover these keys in this order, whatever result.json comes to hold.
_OF_A_GRID = ("size", "spacing", "origin", "direction")
_OF_A_GUIDE = ("path", "sha256", "series_uid", "frame_of_reference_uid")


@dataclass(frozen=True)
class Recipe:
    inputs: dict[str, Any]
    preset: str
    changes: Mapping[str, Any]  # the settings that the call names
    defaults: Defaults  # of the version that began the cycle
    values: Values  # the settings that it was begun with

    @classmethod
    def of(
        cls,
        surveys: Sequence[Survey],
        reference: int,
        preset: str,
        changes: Mapping[str, Any],
        guides: Mapping[str, Volume],
        landmarks: Sequence[Landmarks] | None,
    ) -> Self:
        inputs = {
            "phases": [
                (each.label, each.checksum, _grid(each.grid), str(each.source.path), each.source.series_uid)
                for each in surveys
            ],
            "reference": reference,
            "guides": {role: _guide(volume) for role, volume in guides.items()},
            "landmarks": [array_checksum(each.points) for each in landmarks or ()],
        }
        return cls(inputs, preset, changes, Defaults.current(), values_of(settings_for(preset, changes)))

    @property
    def settings(self) -> Settings:
        return settings_for(self.preset, self.changes).changed(self.values)

    def as_state(self) -> dict[str, Any]:
        """Its part of resume.json."""
        return {"recipe": self._checksum(), "defaults": asdict(self.defaults)}

    def as_begun(self, state: Mapping[str, Any]) -> Self | None:
        """With the settings of the cycle that `state` describes, or None if that was another call."""
        defaults = Defaults.kept_in(state)
        meanings = defaults.meanings(self.preset, self.changes)
        recipes = (replace(self, defaults=defaults, values=values) for values in meanings)
        return next((recipe for recipe in recipes if recipe._checksum() == state["recipe"]), None)

    def _checksum(self) -> str:
        content = {
            "version": self.defaults.version,
            "phases": self.inputs["phases"],
            "reference": self.inputs["reference"],
            "settings": self.values | {"preset": self.preset, "threads": None},  # threads change no result
            "guides": self.inputs["guides"],
            "landmarks": self.inputs["landmarks"],
        }
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _grid(grid: Grid) -> dict[str, Any]:
    described = describe_grid(grid)
    return {key: described[key] for key in _OF_A_GRID}


def _guide(volume: Volume) -> dict[str, Any]:
    described = describe_volume(volume)
    return {"name": None, **{key: described[key] for key in _OF_A_GUIDE}, "grid": _grid(volume.grid)}
