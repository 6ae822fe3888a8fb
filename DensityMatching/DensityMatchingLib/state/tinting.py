"""The penalty as it applies to the scan at hand, and whether the slice views show it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from density_matching._host import Settings, penalty_of

from ..scene.saved_views import LABEL_LAYER, LAYERS
from ..scene.tint import Tint
from ..worker.survey import LEVELS
from .choices import State
from .display import Display
from .slice_views import SliceViews
from .surveyor import Surveyor, penalised_volume


def penalty_curve(settings: Settings) -> NDArray[np.float64]:
    """The engine's penalty at each of the survey's levels."""
    density = (LEVELS / 1000 + 1).astype(np.float32)
    return np.broadcast_to(penalty_of(density, settings), LEVELS.shape).astype(float)


class Tinting:
    """The tint comes on with a change of the penalty and goes with the next result, unless the user asked for it."""

    def __init__(self, state: State, display: Display, views: SliceViews, on_change: Callable[[], object]) -> None:
        self.surveyor = Surveyor(on_change)
        self.is_on = False
        self.layers: tuple[str, ...] = LABEL_LAYER
        self._state, self._display, self._views, self._tint = state, display, views, Tint()
        self._is_asked_for = False
        self._shown: tuple[Any, ...] = ()
        views.borrowers.append(self)

    @property
    def in_force(self) -> Settings:
        """The settings, with an automatic threshold filled in."""
        settings, survey = self._state.settings, self.surveyor.survey
        if settings.auto_threshold and survey:
            return settings.changed({"threshold": survey.auto_threshold})
        return settings

    def change(self, **changes: Any) -> None:
        self._state.change_settings(**changes)
        self.is_on = True

    def switch(self, on: bool) -> None:
        self.is_on = self._is_asked_for = on

    def make_way(self) -> None:
        """For a new result."""
        if not self._is_asked_for:
            self.give_back()

    def follow(self, *, may_survey: bool) -> None:
        """Call it after any change of the scene."""
        request = self._state.request()
        self.surveyor.follow(request, may_start=may_survey)
        settings, survey = self.in_force, self.surveyor.survey
        if not (self.is_on and survey):
            self._hide()
        elif (settings, survey) != self._shown:
            image = penalised_volume(request)
            if not self._shown or survey is not self._shown[1]:
                self._hide()
                is_over_result = image is request.fixed and self._state.correctable and self._display.is_on_fixed_scan
                self.layers = LABEL_LAYER if is_over_result else LAYERS
                self._views.lend_to(self)
            self._shown = (settings, survey)
            # Fully tinted is as stiff as tissue is by default, so that every slider shows.
            stiff = penalty_curve(Settings(method=settings.method)).max()
            self._tint.show(image, survey.labels, np.clip(penalty_curve(settings) / stiff, 0, 1), self.layers)

    def give_back(self) -> None:
        self.switch(False)
        self._hide()

    def _hide(self) -> None:
        self._shown, self.layers = (), LABEL_LAYER
        self._tint.hide()
