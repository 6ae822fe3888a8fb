"""Controls that follow the state. Each has a name, under which `Panel.widgets` holds it, and a tooltip."""

import html
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ctk
import qt
import slicer

if TYPE_CHECKING:
    from .panel import Panel


def tooltip(text: str) -> str:
    """As rich text, which Qt wraps."""
    return f"<p>{html.escape(text)}</p>"


def set_note(label: Any, text: str) -> None:
    label.text = text
    label.visible = bool(text)


def typed_path(text: str) -> Path:
    """Pasted paths often bring a space along."""
    return Path(os.path.expanduser(text.strip()))  # noqa: PTH111 (pathlib's raises for a half-typed "~name")


class Form:
    """The methods make a widget and return it; `row` places it."""

    def __init__(self, panel: "Panel", box: Any) -> None:
        self.panel, self.state = panel, panel.state
        self.layout = qt.QFormLayout(box)
        self.layout.setFieldGrowthPolicy(qt.QFormLayout.AllNonFixedFieldsGrow)

    def row(self, label: str, *widgets: Any) -> None:
        """The first widget takes the spare width. Without a label the row spans the panel."""
        field = widgets[0]
        if len(widgets) > 1:
            field = qt.QWidget()
            beside = qt.QHBoxLayout(field)
            beside.setContentsMargins(0, 0, 0, 0)
            for place, widget in enumerate(widgets):
                beside.addWidget(widget, int(place == 0))
        if label:
            caption = qt.QLabel(f"{label}:")
            caption.toolTip = widgets[0].toolTip
            self.layout.addRow(caption, field)
        else:
            self.layout.addRow(field)

    def named(self, widget: Any, name: str, tip: str) -> Any:
        if name in self.panel.widgets:
            raise ValueError(f"two controls are named {name}")
        widget.objectName, widget.toolTip = name, tooltip(tip) if tip else ""
        self.panel.widgets[name] = widget
        return widget

    def note(self, name: str) -> Any:
        """Wrapped text for `set_note`, hidden while empty. Names of nodes in it are never read as markup."""
        label = self.named(qt.QLabel(), name, "")
        label.setTextFormat(qt.Qt.PlainText)
        label.setTextInteractionFlags(qt.Qt.TextSelectableByMouse)
        label.wordWrap = True
        label.minimumWidth = 1  # or one long word would widen the panel
        label.visible = False
        return label

    def button(self, name: str, text: str, tip: str, action: Callable[[], object]) -> Any:
        button = self.named(qt.QPushButton(text), name, tip)
        self.on_use(button, "clicked()", action)
        return button

    def checkbox(self, name: str, text: str, tip: str, get: Callable[[], bool], put: Callable[[bool], object]) -> Any:
        box = self.named(qt.QCheckBox(text), name, tip)
        self.on_use(box, "clicked(bool)", put)
        self.panel.on_refresh(lambda: box.setChecked(get()))
        return box

    def choice(
        self,
        name: str,
        tip: str,
        options: Callable[[], Mapping[Any, str]],
        get: Callable[[], Any],
        put: Callable[[Any], object],
    ) -> Any:
        """`options` gives the text for each value."""
        box = self.named(qt.QComboBox(), name, tip)
        box.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Fixed)
        listed: list[tuple[Any, str]] = []

        def refresh() -> None:
            if listed != list(options().items()):
                listed[:] = options().items()
                box.clear()
                for _, text in listed:
                    box.addItem(text)
            values = [value for value, _ in listed]
            box.currentIndex = values.index(get()) if get() in values else -1
            box.enabled = bool(values)

        self.on_use(box, "activated(int)", lambda index: put(listed[index][0]))
        self.panel.on_refresh(refresh)
        return box

    def node(
        self,
        role: str,
        classes: Sequence[str],
        tip: str,
        *,
        none: str = "None",
        put: Callable[[Any], object] | None = None,
        name: str = "",  # for a second selector of the same role
    ) -> Any:
        """A selector for the node that the state keeps under `role`."""
        box = self.named(slicer.qMRMLNodeComboBox(), name or role, tip)
        box.nodeTypes = list(classes)
        # Label maps and vector volumes are kinds of scalar volume to Slicer.
        box.showChildNodeTypes = "vtkMRMLScalarVolumeNode" not in classes
        box.addEnabled, box.removeEnabled, box.renameEnabled = False, False, True
        box.noneEnabled, box.noneDisplay = True, none
        box.setMRMLScene(slicer.mrmlScene)
        # When its node is deleted, a selector jumps to a neighbour, and may report that as it does a click.
        # Only the user's own choice may count, so it is not believed again until the next refresh.
        may_jump = False

        def distrust(_: Any) -> None:
            nonlocal may_jump
            may_jump = True

        def choose(node: Any) -> None:
            if not may_jump:
                (put or partial(self.state.set_node, role))(node)

        self.on_use(box, "nodeAboutToBeRemoved(vtkMRMLNode*)", distrust)
        self.on_use(box, "nodeActivated(vtkMRMLNode*)", choose)
        box.connect("currentNodeChanged(vtkMRMLNode*)", self.panel.slot(self.panel.refresh_soon))

        def refresh() -> None:
            nonlocal may_jump
            may_jump = False
            node = self.state.node(role)
            self.panel.watch(node, slicer.vtkMRMLTransformableNode.TransformModifiedEvent)
            if box.currentNode() is not node:
                box.setCurrentNodeID(node.GetID() if node else "")

        self.panel.on_refresh(refresh)
        return box

    def path(self, name: str, tip: str, filters: int, put: Callable[[str], object] = lambda path: None) -> Any:
        """Give it no name filters: CTK does not report the edits of a path that they reject."""
        field = self.named(ctk.ctkPathLineEdit(), name, tip)
        field.filters, field.showHistoryButton = filters, False
        for signal in ("currentPathChanged(QString)", "validInputChanged(bool)"):  # only the second tells of emptying
            self.on_use(field, signal, lambda _: put(field.currentPath))
        return field

    def on_use(self, widget: Any, signal: str, action: Callable[..., object]) -> None:
        """Run `action` with the signal's arguments, then refresh."""

        def act(*arguments: Any) -> None:
            self.panel.refresh_soon()
            action(*arguments)

        widget.connect(signal, self.panel.slot(act))
