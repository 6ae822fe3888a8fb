"""Every setting that has no other place in the panel."""

from density_matching._host import PARAMETERS

from ..controls.form import Form
from ..state.choices import State
from .setting_controls import add_setting

FIRST = ("method", "backend", "resolution", "iterations")


def add_advanced(form: Form, state: State) -> None:
    """Call it after the other views have been made."""
    for name in (*FIRST, *PARAMETERS):
        if name not in form.controls.widgets:
            add_setting(form, state, name)
