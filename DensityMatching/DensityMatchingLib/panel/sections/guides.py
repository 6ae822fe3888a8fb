"""The optional inputs."""

from ...registration.job import NODE_CLASSES
from ..form import Form
from ..section import Section

MASK = (
    "Match only this part of the {0} volume: a label map, or the visible segments of a segmentation. Lungs need none."
)
LANDMARKS = (
    "Points in the {0} volume, paired in order with those in the other. "
    "They measure the error in mm and do not steer the registration."
)
ROWS = {
    "fixed_mask": ("Fixed mask", MASK.format("fixed")),
    "moving_mask": ("Moving mask", MASK.format("moving")),
    "initial_transform": (
        "Initial transform",
        "A transform that roughly aligns the moving volume with the fixed one. The result includes it. "
        "Without one, the shift between the scans is found automatically.",
    ),
    "fixed_landmarks": ("Fixed landmarks", LANDMARKS.format("fixed")),
    "moving_landmarks": ("Moving landmarks", LANDMARKS.format("moving")),
}


class GuidesSection(Section):
    title = "Masks, initial transform and landmarks"
    collapsed = True

    def build(self, form: Form) -> None:
        for role, (label, tip) in ROWS.items():
            form.row(label, form.node(role, NODE_CLASSES[role], tip))
