"""Works the panel through its controls, as a user does."""

from PyQt5 import QtTest, QtWidgets

from .binding import unwrapped


class qSlicerSaveDataDialogPrivate(QtWidgets.QDialog):
    """Named as the dialog that File > Save opens."""


class User:
    def __init__(self, application, widget):
        self.application, self.widget, self.panel = application, widget, widget.panel
        self.look()

    def __getitem__(self, name):
        """A control, after pending events."""
        self.look()
        return self.panel.widgets[name]

    def look(self):
        for _ in range(3):
            self.application.qt.processEvents()

    def wait(self):
        """Until no job is left and the panel shows that. Returns the longest time for which the event loop was held."""
        from DensityMatchingLib.job_queue import job_queue

        return self.application.run_until(lambda: job_queue().is_idle and not self.panel._timer.active)

    def expand(self, *titles):
        """These sections, or all."""
        for section in self.panel.sections:
            if section.title and (section.title in titles or not titles):
                section.box.collapsed = False

    def click(self, name):
        self._usable(name).click()

    def pick(self, name, node):
        selector = self._usable(name)
        assert node in selector.listed, f"{name} does not list that node"
        selector.click_on(node)

    def choose(self, name, text):
        box = self._usable(name)
        index = box.findText(text)
        assert index >= 0, f"{name} does not offer {text}"
        box.setCurrentIndex(index)
        box.activated[int].emit(index)

    def slide(self, name, value):
        self._usable(name).setValue(value)

    def type(self, name, text):
        field = self._usable(name)
        field.selectAll()
        QtTest.QTest.keyClick(field, "\b")
        for character in text:
            self.look()
            QtTest.QTest.keyClicks(field, character)

    def open_save_dialog(self, until):
        dialog = qSlicerSaveDataDialogPrivate()
        dialog.setModal(True)
        dialog.show()
        try:
            self.application.run_until(until)
        finally:
            dialog.hide()

    def _usable(self, name):
        control = unwrapped(self[name])
        assert control.isEnabled(), f"{name} is disabled"
        assert control.isVisible(), f"{name} is hidden"
        return control
