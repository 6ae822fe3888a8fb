"""Which back ends work, and installing a faster one."""

from typing import Any

from ..controls.form import Form, set_note
from ..controls.job_controls import JobControls, install_job
from ..job import Job
from ..job.queue import job_queue


class SpeedView:
    def __init__(self, form: Form) -> None:
        self._updates = form.updates
        self._box, form = form.section("Speed", collapsed=True)
        self._enquiry: Job | None = None
        self._offers: list[dict[str, str]] = []
        self._note = form.note("backends")
        form.row("", self._note)
        tip = "Download a package that makes registration faster. You are asked first, and Slicer's own packages stay."
        self._install = JobControls(form, "install", "Install", tip, self._ask_to_install, self._start_afresh)
        form.updates.on_refresh(self._refresh)

    def ask_again(self) -> None:
        """The worker may have been ended, and this starts the next."""
        if self._enquiry and self._enquiry.finished:
            self._enquiry = None

    def _refresh(self) -> None:
        if self._enquiry is None and self._updates.is_entered:
            # Only the worker may import llvmlite or CuPy. Asking also has it warm by the time Apply is pressed.
            self._enquiry = job_queue().submit(Job("backends", {}, ends_with_scene=False))
            self._enquiry.listeners.append(self._updates.slot(self._hear))
            set_note(self._note, self._note.text or "Looking for faster back ends…")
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
            self._box.collapsed = False
        self._updates.refresh_soon()

    def _ask_to_install(self) -> Job | None:
        offer = self._offers[0]
        return install_job(f"{offer['title']} and what it needs", offer["requirement"])

    def _start_afresh(self, installed: list[str]) -> None:
        job_queue().stop_worker()  # it remembers that the package was missing
        self._install.message = f"Installed {', '.join(installed)}." if installed else "It is installed already."
        self._enquiry, self._offers = None, []
        set_note(self._note, "")
