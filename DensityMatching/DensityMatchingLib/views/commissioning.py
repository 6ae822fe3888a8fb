"""The button with which a clinic tests its installation."""

from pathlib import Path

from ..controls.form import Form, set_note
from ..controls.parts import style_of
from ..job import Job
from ..registration.request import VOLUME
from ..review.commissioning import Commissioned, commission_job
from ..state.choices import State
from .saving import Saving

TIP = (
    "Register known deformations of a generated chest, and of your scan if you chose one, with the present preset and "
    "settings, and write a report. TG-132 asks for such a test before use. Other work waits meanwhile."
)


class CommissioningView:
    def __init__(self, form: Form, state: State, missing: dict[str, str]) -> None:
        self.chest_voxel: float | None = None  # the self-test takes a coarser chest
        self._state = state
        tip = "A chest CT in Hounsfield units, which is deformed in three known ways. Nothing in the report names it."
        form.row("Your scan", form.node("commission_scan", VOLUME, tip, none="None: the generated chest alone"))
        button = ("Commission", TIP)
        self._saving = Saving(
            form,
            "commission",
            button,
            "commissioning.json",
            self._job,
            missing,
            problem=state.problem,
            on_done=self._show,
        )
        self._outcome = form.note("commission_outcome")
        form.row("", self._outcome)

    def forget(self) -> None:
        self._saving.forget()
        set_note(self._outcome, "")

    def _job(self, folder: Path, overwrite: bool) -> Job:
        state = self._state
        self.forget()
        scan = state.node("commission_scan")
        return commission_job(
            folder, scan, state.preset, state.settings, overwrite=overwrite, chest_voxel=self.chest_voxel
        )

    def _show(self, done: Commissioned) -> None:
        headline, *lines = done.summary
        failed = [line for line, case in zip(lines, done.cases, strict=True) if case["faults"]]
        self._outcome.styleSheet = style_of("bad" if done.outside_tolerance else "good")
        set_note(self._outcome, "\n".join([headline, *failed]))
