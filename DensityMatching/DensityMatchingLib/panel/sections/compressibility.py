"""Which tissue keeps its volume: the sliders, their curve over the histogram, and the tint in the slice views."""

from collections.abc import Callable
from typing import Any

import numpy as np
import qt
from numpy.typing import NDArray

from density_matching._values.settings import PARAMETERS, Settings

from ...registration.surveyor import Surveyor, penalised_volume
from ...scene.preview import Preview
from ...worker.jobs.survey import LEVELS
from ..form import Form, set_note
from ..plot import INK, ORANGE, Plot
from ..section import Section
from ..segment_controls import SegmentControls
from ..setting_controls import Span, help_for, slider

SPANS = {
    "threshold": Span(-1000.0, 1000.0, 5.0, 0),
    "width": Span(1.0, 300.0, 1.0, 0),
    "lung_penalty": Span(0.0, 10.0, 0.05, 2),
    "tissue_penalty": Span(0.0, 100.0, 0.5, 1),
    "strength": Span(0.0, 2.0, 0.01, 3),
}


def penalty_curve(settings: Settings) -> NDArray[np.float64]:
    """The engine's penalty at each of the survey's levels."""
    from density_matching._solvers.penalty import penalty_of

    density = (LEVELS / 1000 + 1).astype(np.float32)
    return np.broadcast_to(penalty_of(density, settings), LEVELS.shape).astype(float)


def _gap(like: Any) -> Any:
    """Keeps the sliders in line."""
    gap = qt.QWidget()
    gap.setFixedWidth(like.sizeHint.width())
    return gap


class CompressibilitySection(Section):
    title = "Compressibility"
    collapsed = True  # so that Apply is in sight on a small screen

    def build(self, form: Form) -> None:
        self._surveyor, self._preview = Surveyor(self.panel.refresh_soon), Preview()
        self._previewing = False
        self._drawn: tuple[Any, ...] = ()
        automatic = {
            "threshold": form.checkbox(
                "auto_threshold",
                "Auto",
                help_for(PARAMETERS["auto_threshold"]),
                lambda: self.state.settings.auto_threshold,
                lambda on: self._change(auto_threshold=on, threshold=self._in_force().threshold),
            ),
            "strength": form.checkbox(
                "auto_strength",
                "Auto",
                f"Use the strength that suits the method: {PARAMETERS['strength'].automatic}.",
                lambda: self.state.settings.strength is None,
                lambda on: self._change(strength=None if on else self.state.settings.sigma),
            ),
        }
        for name, span in SPANS.items():
            control = slider(form, name, span, self._getter(name), self._setter(name))
            form.row(
                PARAMETERS[name].label, control, automatic[name] if name in automatic else _gap(automatic["strength"])
            )
        tip = (
            "Orange: resistance to volume change at each CT number. Grey: the scan's histogram (square root of count)."
        )
        self._plot = Plot(form, "penalty_plot", tip)
        self._note = form.note("survey_status")
        form.row("", self._note)
        tip = "Orange keeps its volume; clear is free to compress; purple is a segment marked incompressible."
        text = "Show in the slice views what keeps its volume"
        form.row("", form.checkbox("preview", text, tip, lambda: self._previewing, self._set_previewing))
        SegmentControls(form, lambda: self._set_previewing(True))

    def refresh(self) -> None:
        request = self.state.request()
        self._surveyor.follow(request, may_start=self.is_in_view)
        set_note(self._note, self._surveyor.message)
        settings, survey = self._in_force(), self._surveyor.survey
        for name in ("threshold", "auto_threshold", "width", "lung_penalty", "tissue_penalty"):
            self.panel.widgets[name].enabled = settings.penalty == "logistic"
        if not (self._previewing and survey):
            self._preview.hide()
        if (settings, survey, self._previewing) == self._drawn:
            return
        self._drawn = (settings, survey, self._previewing)
        penalty = penalty_curve(settings)
        self._draw(settings, penalty)
        if self._previewing and survey:
            # Fully tinted is as stiff as tissue is by default, so that every slider shows.
            stiff = penalty_curve(Settings(method=settings.method)).max()
            self._preview.show(penalised_volume(request), survey.labels, np.clip(penalty / stiff, 0, 1))

    def tidy_scene(self) -> None:
        self._previewing, self._drawn = False, ()
        self._preview.hide()

    def _in_force(self) -> Settings:
        settings, survey = self.state.settings, self._surveyor.survey
        if settings.auto_threshold and survey:
            return settings.changed({"threshold": survey.auto_threshold})
        return settings

    def _getter(self, name: str) -> Callable[[], float]:
        return lambda: getattr(self._in_force(), "sigma" if name == "strength" else name)

    def _setter(self, name: str) -> Callable[[float], None]:
        by_hand = {"auto_threshold": False} if name == "threshold" else {}
        return lambda value: self._change(**{name: value}, **by_hand)

    def _change(self, **changes: Any) -> None:
        self.state.change_settings(**changes)
        self._previewing = True

    def _set_previewing(self, previewing: bool) -> None:
        self._previewing = previewing

    def _draw(self, settings: Settings, penalty: NDArray[np.float64]) -> None:
        last = 600 if settings.threshold < 400 else 3000
        shown, top = last >= LEVELS, float(penalty.max()) or 1.0
        ticks = np.linspace(LEVELS[0], last, 5).tolist()
        with self._plot.drawing("Resistance to volume change", "CT number (HU)", ticks, (0, top / 2, top)) as canvas:
            if survey := self._surveyor.survey:
                heights = np.sqrt(survey.counts[shown])
                # The air around the patient would dwarf the rest.
                canvas.area(LEVELS[shown], top * heights / max(heights[LEVELS[shown] > -950].max(), 1))
            if settings.penalty == "logistic":
                canvas.line([settings.threshold] * 2, [0, top], INK, 1.0)
            canvas.line(LEVELS[shown], penalty[shown], ORANGE)
