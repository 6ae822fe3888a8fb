"""Named sets of settings, read from presets.toml."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .errors import SettingError
from .settings import Settings

DEFAULT_PRESET = "lung-ct"


@dataclass(frozen=True)
class Preset:
    title: str
    description: str
    settings: Settings


PRESETS = {
    name: Preset(entry["title"], entry["description"], Settings(**entry["settings"]))
    for name, entry in tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")).items()
}


def settings_for(preset: str, changes: Mapping[str, Any]) -> Settings:
    """A preset's settings, with the user's changes on top."""
    if preset not in PRESETS:
        raise SettingError("preset", f"must be one of {', '.join(PRESETS)}, not {preset!r}")
    return PRESETS[preset].settings.changed(changes)
