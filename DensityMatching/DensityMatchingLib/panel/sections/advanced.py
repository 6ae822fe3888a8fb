"""Every setting that has no other place in the panel."""

from density_matching._values.settings import PARAMETERS

from ..form import Form
from ..section import Section
from ..setting_controls import add_setting

FIRST = ("method", "backend", "resolution", "iterations")


class AdvancedSection(Section):
    title = "Advanced"
    collapsed = True

    def build(self, form: Form) -> None:
        for name in (*FIRST, *PARAMETERS):
            if name not in self.panel.widgets:
                add_setting(form, name)
