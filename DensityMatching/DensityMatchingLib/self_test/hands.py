"""Working the panel's controls with no more than Slicer's own Qt offers."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import qt
import slicer

from ..views import saving

LIMIT_SECONDS = 600  # for one job, on a slow computer without llvmlite


def expect(condition: object, failure: str) -> None:
    if not condition:
        raise AssertionError(failure)


class Hands:
    def __init__(self, panel: Any) -> None:
        self.panel = panel
        self.left_out: dict[str, str] = {}  # controls, and why
        self.longest_turn = 0.0
        self.agrees = False  # the answer to any question
        self.opened: list[Path] = []  # the pages that a browser was asked for
        self._errors: list[str] = []

    def __getitem__(self, name: str) -> Any:
        """A control, with its tab in front."""
        self.panel.tabs.show_page_of(self.panel.widgets[name])
        self.look()
        return self.panel.widgets[name]

    @contextlib.contextmanager
    def at_work(self) -> Iterator[None]:
        """Meanwhile every section is open, and no dialog or browser is."""
        controls, util = self.panel.controls, slicer.util
        dialogs = util.confirmOkCancelDisplay, util.errorDisplay, saving.open_in_browser
        collapsed = {box: box.collapsed for box in controls.sections.values()}
        util.confirmOkCancelDisplay = lambda *_, **__: self.agrees
        util.errorDisplay = lambda text, *_, **__: self._errors.append(text)
        saving.open_in_browser = self._open
        controls.uses.update(dict.fromkeys(controls.uses, 0))
        for box in collapsed:
            box.collapsed = False
        try:
            yield
        finally:
            util.confirmOkCancelDisplay, util.errorDisplay, saving.open_in_browser = dialogs
            for box, was_collapsed in collapsed.items():
                box.collapsed = was_collapsed
            self.panel.tabs.show("Register")

    def look(self) -> None:
        for _ in range(3):
            began = time.monotonic()
            slicer.app.processEvents()
            self.longest_turn = max(self.longest_turn, time.monotonic() - began)
        errors, self._errors = self._errors, []
        expect(not errors, " ".join(errors))

    def wait(self) -> None:
        deadline = time.monotonic() + LIMIT_SECONDS
        self.look()
        while not self.panel.is_idle:
            expect(time.monotonic() < deadline, f"nothing came of it in {LIMIT_SECONDS} s")
            time.sleep(0.005)
            self.look()

    def click(self, *names: str) -> None:
        for name in names:
            self._usable(name).click()
            self.look()

    def run(self, name: str, says: str = "") -> None:
        """Press a job's button, and wait."""
        self.click(name)
        self.wait()
        status = self[f"{name}_status"].text
        expect(status.startswith(says) if says else not status, f"{name}: {status}")

    def pick(self, name: str, node: Any) -> None:
        self._usable(name).setCurrentNode(node)
        expect(self[name].currentNode() is node, f"{name} did not keep its node")

    def choose(self, name: str, entry: int | str) -> None:
        box = self._usable(name)
        index = entry if isinstance(entry, int) else box.findText(entry)
        expect(0 <= index < box.count, f"{name} does not offer {entry}")
        box.currentIndex = index
        box.activated(index)
        self.look()

    def slide(self, name: str, value: float) -> None:
        self._usable(name).value = value
        self.look()

    def type(self, name: str, text: str) -> None:
        field = self._usable(name)
        field.selectAll()
        field.insert(text)
        self.look()

    def drag(self, name: str, start: float, end: float) -> None:
        """Along x, in pixels."""
        widget, left, none = self._usable(name), qt.Qt.LeftButton, qt.Qt.NoButton
        for kind, x, button, held in (
            (qt.QEvent.MouseButtonPress, start, left, left),
            (qt.QEvent.MouseMove, end, none, left),
            (qt.QEvent.MouseButtonRelease, end, left, none),
        ):
            event = qt.QMouseEvent(kind, qt.QPointF(float(x), 50.0), button, held, qt.Qt.NoModifier)
            qt.QApplication.sendEvent(widget, event)
            self.look()

    def save_and_open(self, name: str, folder: str) -> str:
        """Press the button for a report and the one that opens it. Returns the page."""
        self.run(name, says="Saved")
        self.click(f"{name}_open")
        expect(self.opened[-1:] == [Path(folder) / saving.PAGE], f"{name}_open did not open the report")
        return self.opened[-1].read_text(encoding="utf-8")

    def _open(self, page: Path) -> bool:
        self.opened.append(page)
        return True

    def _usable(self, name: str) -> Any:
        control = self[name]
        expect(control.enabled, f"{name} is disabled")
        return control
