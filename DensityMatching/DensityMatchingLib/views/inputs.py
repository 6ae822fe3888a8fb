"""The preset, the two volumes and the example."""

from functools import partial
from typing import Any

from density_matching._host import PRESETS

from ..controls.form import Form, set_note
from ..controls.job_controls import JobControls
from ..registration.example import Example, example_job
from ..registration.request import NODE_CLASSES
from ..scene.reading import quoted
from ..state.choices import State

TIPS = {
    "fixed": "The scan that stays in place, often full inhale or the planning CT. Results lie on its voxels.",
    "moving": "The scan that is deformed to match the fixed one, often exhale.",
}


class InputsView:
    def __init__(self, form: Form, state: State) -> None:
        self._state, self._told = state, ""
        tip = "Exchange the two volumes, with their masks and landmarks."
        swap = form.small_button("swap", "Swap", tip, self._swap)
        form.row("Fixed", self._selector(form, "fixed"), swap)
        moving = self._selector(form, "moving")
        tip = "Add a generated chest at inhale and exhale, with landmarks and a tumour. Nothing is downloaded."
        example = JobControls(
            form,
            "example",
            "Example",
            tip,
            example_job,
            self._select_example,
            place=partial(form.row, "Moving", moving),
        )
        swap.minimumWidth = example.button.sizeHint.width()
        self._notice = form.note("inputs_notice")
        form.row("", self._notice)
        tip = " ".join(f"{preset.title}: {preset.description}" for preset in PRESETS.values())
        form.row("Preset", form.choice("preset", tip, self._presets, lambda: state.preset, self._choose_preset))
        form.updates.on_refresh(self._refresh)

    def _refresh(self) -> None:
        scans = [self._state.node(side) for side in TIPS]
        if not any(scans):
            self._told = ""
        is_guessed = all(scans) and self._state.value("is_guessed", False) and self._state.result is None
        set_note(self._notice, "Guessed from the scene: check which is which." if is_guessed else self._told)

    def _selector(self, form: Form, side: str) -> Any:
        def put(node: Any) -> None:
            self._tell(self._state.choose_volume(side, node), "chosen for the volume before")

        return form.node(side, NODE_CLASSES[side], TIPS[side], none="Select a volume", put=put)

    def _presets(self) -> dict[str, str]:
        titles = {name: preset.title for name, preset in PRESETS.items()}
        if self._state.differs_from_preset:
            titles[self._state.preset] += " (adjusted)"
        return titles

    def _choose_preset(self, name: str) -> None:
        self._state.mistyped.clear()
        self._state.choose_preset(name)

    def _swap(self) -> None:
        self._tell(self._state.swap(), "chosen for the other direction")

    def _tell(self, dropped: list[Any], why: str) -> None:
        self._told = f"Deselected, as {why}: {', '.join(map(quoted, dropped))}." if dropped else ""

    def _select_example(self, example: Example) -> None:
        self._state.choose_volume("fixed", example.inhale)  # which drops the corrections
        for role in NODE_CLASSES:
            self._state.set_node(role, None)  # the outputs too: the example must not overwrite real results
        for role, node in (
            ("fixed", example.inhale),
            ("moving", example.exhale),
            ("fixed_landmarks", example.inhale_landmarks),
            ("moving_landmarks", example.exhale_landmarks),
            ("segmentation", example.segmentation),
            ("fixed_segments", example.segmentation),
            ("moving_segments", None),
            ("review_transform", None),
        ):
            self._state.set_node(role, node)
        self._told = ""
