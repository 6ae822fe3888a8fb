"""The preset, the two volumes and the example."""

from typing import Any

from density_matching._values.presets import PRESETS

from ...registration.example import Example, example_job
from ...registration.job import NODE_CLASSES
from ...scene.reading import quoted
from ..form import Form, set_note
from ..job_controls import JobControls
from ..section import Section

TIPS = {
    "fixed": "The scan that stays in place, often full inhale or the planning CT. Results lie on its voxels.",
    "moving": "The scan that is deformed to match the fixed one, often exhale.",
}


class InputsSection(Section):
    title = "Inputs"

    def build(self, form: Form) -> None:
        tip = " ".join(f"{preset.title}: {preset.description}" for preset in PRESETS.values())
        form.row("Preset", form.choice("preset", tip, self._presets, lambda: self.state.preset, self._choose_preset))
        swap = form.button("swap", "Swap", "Exchange the two volumes, with their masks and landmarks.", self._swap)
        form.row("Fixed volume", self._selector(form, "fixed"))
        form.row("Moving volume", self._selector(form, "moving"), swap)
        self._notice = form.note("inputs_notice")
        form.row("", self._notice)
        tip = "Add a generated chest at inhale and exhale, with landmarks and a tumour. Nothing is downloaded."
        JobControls(form, "example", "Load example", tip, example_job, self._select_example)

    def refresh(self) -> None:
        if self.state.node("fixed") is None and self.state.node("moving") is None:
            set_note(self._notice, "")

    def _selector(self, form: Form, side: str) -> Any:
        def put(node: Any) -> None:
            self._tell(self.state.choose_volume(side, node), "chosen for the volume before")

        return form.node(side, NODE_CLASSES[side], TIPS[side], none="Select a volume", put=put)

    def _presets(self) -> dict[str, str]:
        titles = {name: preset.title for name, preset in PRESETS.items()}
        if self.state.differs_from_preset:
            titles[self.state.preset] += " (adjusted)"
        return titles

    def _choose_preset(self, name: str) -> None:
        self.panel.mistyped.clear()
        self.state.choose_preset(name)

    def _swap(self) -> None:
        self._tell(self.state.swap(), "chosen for the other direction")

    def _tell(self, dropped: list[Any], why: str) -> None:
        set_note(self._notice, f"Deselected, as {why}: {', '.join(map(quoted, dropped))}." if dropped else "")

    def _select_example(self, example: Example) -> None:
        for role in NODE_CLASSES:
            self.state.set_node(role, None)  # the outputs too: the example must not overwrite real results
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
            self.state.set_node(role, node)
        set_note(self._notice, "")
