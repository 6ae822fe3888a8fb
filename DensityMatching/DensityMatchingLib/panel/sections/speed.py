"""Which back ends work, and installing a faster one."""

from typing import Any

from ...job import Job
from ...job_queue import job_queue
from ..form import Form, set_note
from ..job_controls import JobControls, install_job
from ..section import Section


class SpeedSection(Section):
    title = "Speed"
    collapsed = True

    def build(self, form: Form) -> None:
        self._enquiry: Job | None = None
        self._offers: list[dict[str, str]] = []
        self._note = form.note("backends")
        form.row("", self._note)
        tip = "Download a package that makes registration faster. You are asked first, and Slicer's own packages stay."
        self._install = JobControls(form, "install", "Install", tip, self._ask_to_install, self._start_afresh)

    def refresh(self) -> None:
        if self._enquiry is None and self.panel.is_entered:
            # Only the worker may import Numba or CuPy. Asking also has it warm by the time Apply is pressed.
            self._enquiry = job_queue().submit(Job("backends", {}, ends_with_scene=False))
            self._enquiry.listeners.append(self.panel.slot(self._hear))
            set_note(self._note, "Looking for faster back ends…")
        self._install.button.visible = bool(self._offers)

    def _hear(self) -> None:
        assert self._enquiry
        if self._enquiry.error:
            set_note(self._note, f"The back ends could not be listed: {self._enquiry.error}")
        elif self._enquiry.finished:
            self._show(self._enquiry.value)

    def _show(self, found: dict[str, Any]) -> None:
        self._offers = found["offers"]
        lines = [
            f"{each['name']}: {'ready' if each['available'] else 'not available'} ({each['detail']})"
            for each in found["backends"]
        ]
        lines += [f"With {offer['title']}, registration {offer['benefit']}." for offer in self._offers]
        set_note(self._note, "\n".join(lines))
        if self._offers:
            self._install.text = f"Install {self._offers[0]['title']}…"
            self.box.collapsed = False
        self.panel.refresh_soon()

    def _ask_to_install(self) -> Job | None:
        offer = self._offers[0]
        return install_job(f"{offer['title']} and what it needs", offer["requirement"])

    def _start_afresh(self, installed: list[str]) -> None:
        job_queue().stop_worker()  # it remembers that the package was missing
        self._install.message = f"Installed {', '.join(installed)}." if installed else "It is installed already."
        self._enquiry, self._offers = None, []
