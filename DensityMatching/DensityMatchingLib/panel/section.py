"""The base of the panel's sections."""

from typing import TYPE_CHECKING

import ctk
import qt

from .form import Form

if TYPE_CHECKING:
    from .panel import Panel


class Section:
    """Subclass it in a file of its own under sections/, and list it in sections/__init__.py."""

    title = ""  # without one, the section has no frame and cannot be collapsed
    collapsed = False

    def __init__(self, panel: "Panel") -> None:
        self.panel, self.state = panel, panel.state
        self.box = ctk.ctkCollapsibleButton() if self.title else qt.QWidget()
        self.build(Form(panel, self.box))
        if self.title:
            self.box.text = self.title
            self.box.collapsed = self.collapsed
            self.box.connect("contentsCollapsed(bool)", panel.refresh_soon)
        panel.on_refresh(self.refresh)

    @property
    def is_in_view(self) -> bool:
        return self.panel.is_entered and not (self.title and self.box.collapsed)

    def build(self, form: Form) -> None:
        """Add the controls."""
        raise NotImplementedError

    def refresh(self) -> None:
        """Show the state, where the form's controls do not do so themselves. It runs often: keep it cheap."""

    def tidy_scene(self) -> None:
        """Remove temporary nodes. The user is leaving the module, or saving or closing the scene."""
