"""What the user has chosen. It lives in the parameter node, so it is saved with the scene."""

import functools
import json
from collections.abc import Callable
from typing import Any

import slicer

from density_matching._host import DEFAULT_PRESET, PRESETS, InputError, Settings

from ..registration.guess import guess_scans
from ..registration.request import NODE_CLASSES, OF_THIS_COMPUTER, Request
from ..registration.result import Registration
from ..scene.arrows import Arrow
from ..scene.reading import segment_names

FORMAT_VERSION = 1
LINES = "corrections"  # the role of all lines that correct the map
# What is drawn on one scan means nothing on another.
OF_EITHER_SCAN = ("_mask", "_landmarks", "_segments", "_guide_points", "_guide_contours")
OF_ONE_DIRECTION = ("segmentation", "painting", "initial_transform", LINES)
BELONGS_TO = {
    "fixed": (*(f"fixed{part}" for part in OF_EITHER_SCAN), *OF_ONE_DIRECTION),
    "moving": (*(f"moving{part}" for part in OF_EITHER_SCAN), "initial_transform", LINES),
}


class State:
    """Nodes are references named by role; everything else is a parameter that holds JSON."""

    def __init__(self, parameter_node: Callable[[], Any]) -> None:
        self._find_node, self._node = parameter_node, parameter_node()
        self.mistyped: dict[str, str] = {}  # for each field whose text is not a valid value, why

    def parameter_node(self) -> Any:
        """Closing a scene may reset or remove it. Finding it takes a search of the scene, so that is done only then."""
        if self._node.GetScene() is None or not self._node.GetAttribute("ModuleName"):
            self._node = self._find_node()
        return self._node

    def node(self, role: str) -> Any:
        return self.parameter_node().GetNodeReference(role)

    def nodes(self, role: str) -> list[Any]:
        holder = self.parameter_node()
        found = (holder.GetNthNodeReference(role, number) for number in range(holder.GetNumberOfNodeReferences(role)))
        return list(filter(None, found))

    @property
    def lines(self) -> list[Any]:
        return self.nodes(LINES)

    def add_line(self, line: Any) -> None:
        self._stamped().AddNodeReferenceID(LINES, line.GetID())

    def set_node(self, role: str, node: Any) -> None:
        if role == "segmentation" and node is not self.node(role):
            self.set_value("segments", {})  # every segmentation has a "Segment_1"
        if role in BELONGS_TO:
            self.set_value(f"{role}_was_chosen", node is not None)  # it outlasts the volume's deletion
            self.set_value("is_guessed", False)
        self._stamped().SetNodeReferenceID(role, node.GetID() if node else None)

    def value(self, key: str, default: Any) -> Any:
        """The default stands in for a value that is missing or of another type."""
        try:
            value = json.loads(self.parameter_node().GetParameter(key))
        except ValueError:
            return default
        return value if type(value) is type(default) else default

    def set_value(self, key: str, value: Any) -> None:
        self._stamped().SetParameter(key, json.dumps(value))

    @property
    def preset(self) -> str:
        name = self.value("preset", DEFAULT_PRESET)
        return name if name in PRESETS else DEFAULT_PRESET

    @property
    def settings(self) -> Settings:
        """The preset's, if the stored ones cannot be used; `problem` then says so."""
        try:
            return self._stored_settings()
        except InputError:
            return PRESETS[self.preset].settings

    @property
    def differs_from_preset(self) -> bool:
        return self.settings != self._settings_of(self.preset)

    def choose_preset(self, name: str) -> None:
        settings = self._settings_of(name)
        self.set_value("format_version", FORMAT_VERSION)
        self.set_value("preset", name)
        self.set_value("settings", settings.as_dict())

    def change_settings(self, **changes: Any) -> None:
        # All are stored, so that a scene keeps its meaning if a later version tunes the preset.
        self.set_value("settings", self.settings.changed(changes).as_dict())

    def segments(self, behaviour: str) -> tuple[str, ...]:
        """The IDs of the segments that are marked "incompressible" or "free" and still exist."""
        segmentation, marks = self.node("segmentation"), self.value("segments", {})
        return (
            tuple(each for each in segment_names(segmentation) if marks.get(each) == behaviour) if segmentation else ()
        )

    def mark_segment(self, segment_id: str, behaviour: str) -> None:
        self.set_value("segments", {**self.value("segments", {}), segment_id: behaviour})

    def choose_volume(self, side: str, volume: Any) -> list[Any]:
        """Returns the nodes that were deselected because they belong to the volume before, even a deleted one."""
        if volume is not None and volume is self.node(side):
            return []
        dropped = self._drop(BELONGS_TO[side]) if self.node(side) or self.value(f"{side}_was_chosen", False) else []
        self.set_node(side, volume)
        return dropped

    def guess_volumes(self) -> None:
        """Only while no volume has ever been chosen in this scene."""
        is_untouched = not any(self.parameter_node().GetParameter(f"{side}_was_chosen") for side in BELONGS_TO)
        if is_untouched and not any(map(self.node, BELONGS_TO)) and (scans := guess_scans()):
            for side, scan in zip(BELONGS_TO, scans, strict=True):
                self.set_node(side, scan)
            self.set_value("is_guessed", True)

    def swap(self) -> list[Any]:
        """Returns the nodes that were deselected because they hold for one direction only."""
        for part in ("", *OF_EITHER_SCAN):
            fixed, moving = self.node(f"fixed{part}"), self.node(f"moving{part}")
            self.set_node(f"fixed{part}", moving)
            self.set_node(f"moving{part}", fixed)
        return self._drop(OF_ONE_DIRECTION)

    @property
    def result(self) -> Registration | None:
        return Registration.of(self.node("output_transform"), _report)

    @property
    def correctable(self) -> Any:
        """The output transform, if it holds a result for the chosen volumes."""
        result = self.result
        return (
            result.transform
            if result and (result.fixed, result.moving) == (self.node("fixed"), self.node("moving"))
            else None
        )

    def request(self) -> Request:
        return Request(
            **{role: self.node(role) for role in NODE_CLASSES},
            incompressible_segments=self.segments("incompressible"),
            free_segments=self.segments("free"),
            arrows=tuple(filter(None, map(Arrow.of, self.lines))),
            start_from=self.correctable if self.value("start_from_result", False) else None,
            mass_conserving_warp=self.value("mass_conserving_warp", False),
            preset=self.preset,
            settings=self.settings,
        )

    def problem(self) -> str | None:
        """Why the settings cannot be used as they are."""
        if self.value("format_version", FORMAT_VERSION) > FORMAT_VERSION:
            return "Saved by a newer version: choose a preset"
        try:
            self._stored_settings()
        except InputError as error:
            return f"Choose a preset, as the saved {error}"
        return next(iter(self.mistyped.values()), None)

    def _stored_settings(self) -> Settings:
        return _parsed(self.preset, json.dumps(self.value("settings", {})))

    def _settings_of(self, preset: str) -> Settings:
        return PRESETS[preset].settings.changed({name: getattr(self.settings, name) for name in OF_THIS_COMPUTER})

    def _drop(self, roles: tuple[str, ...]) -> list[Any]:
        dropped = list(dict.fromkeys(node for role in roles for node in self.nodes(role)))  # one may have several roles
        with slicer.util.NodeModify(self.parameter_node()):
            for role in roles:
                self.set_node(role, None)
                self.parameter_node().RemoveNodeReferenceIDs(role)
        return dropped

    def _stamped(self) -> Any:
        node = self.parameter_node()
        if not node.GetParameter("format_version"):
            node.SetParameter("format_version", str(FORMAT_VERSION))
        return node


@functools.lru_cache(1)
def _report(text: str) -> Any:
    """A refresh asks for the result dozens of times. The panel never changes what it gets."""
    return json.loads(text)


@functools.lru_cache(1)
def _parsed(preset: str, stored: str) -> Settings:
    """Every control asks at every refresh."""
    return PRESETS[preset].settings.changed(json.loads(stored))
