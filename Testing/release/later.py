"""Turns the running engine into a later version: more settings, other defaults, more in a result, another number."""

import sys
from dataclasses import dataclass, fields, replace

import density_matching as dm
from density_matching._files import record, results
from density_matching._values import settings
from density_matching._values.presets import PRESETS

VERSION = "99.0"
WIDTH = dm.Settings().width + 7


@dataclass(frozen=True, kw_only=True)
class LaterSettings(dm.Settings):
    width: float = WIDTH
    novelty: float = settings._setting(1.0, float, "Novelty", "A setting that was added.", limits=(0, 10))


def install(monkeypatch, width=WIDTH, version=VERSION):
    """`width` goes into every preset."""
    for name in dm.__all__:
        getattr(dm, name)  # loads the modules that `_replace` must reach
    for name, preset in PRESETS.items():
        values = preset.settings.as_dict() | {"width": width}
        values["iterations"] = values["iterations"] and [most + 1 for most in values["iterations"]]
        monkeypatch.setitem(PRESETS, name, replace(preset, settings=LaterSettings(**values)))
    monkeypatch.setitem(settings.PARAMETERS, "novelty", fields(LaterSettings)[-1].metadata["parameter"])
    levels = tuple(level._replace(iterations=level.iterations + 1) for level in settings.LEVELS["refined"])
    monkeypatch.setitem(settings.LEVELS, "refined", levels)
    monkeypatch.setitem(settings.DEFAULT_STRENGTH, "refined", 1.5 * settings.DEFAULT_STRENGTH["refined"])
    _replace(monkeypatch, "Settings", dm.Settings, LaterSettings)
    _replace(monkeypatch, "__version__", dm.__version__, version)
    for name in ("record_of", "describe_volume", "describe_grid"):
        _replace(monkeypatch, name, getattr(record, name), _with_a_new_key(getattr(record, name)))
    _replace(monkeypatch, "fill_folder", results.fill_folder, _with_a_new_file(results.fill_folder))


def _replace(monkeypatch, name, old, new):
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith("density_matching") and vars(module).get(name) is old:
            monkeypatch.setattr(module, name, new)


def _with_a_new_key(describe):
    return lambda *arguments, **keywords: {"novel": 1} | describe(*arguments, **keywords)


def _with_a_new_file(fill):
    def fill_more(contents, folder, **options):
        fill(contents, folder, **options)
        (folder / "novel.txt").touch()

    return fill_more
