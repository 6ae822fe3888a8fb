"""The optional inputs."""

from ..controls.form import Form
from ..registration.request import NODE_CLASSES
from ..state.choices import State

MASK = (
    "Match only this part of the {0} volume: a label map, or the visible segments of a segmentation. Lungs need none."
)
LANDMARKS = (
    "Points in the {0} volume, paired in order with those in the other. "
    "They measure the error in mm and do not steer the registration."
)
POINTS = "Points in the {0} volume that steer the map, paired in order with those in the other."
CONTOURS = "Segments of the {0} volume that steer the map. The visible ones pair by name with those of the other."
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
    "fixed_guide_points": ("Fixed guide points", POINTS.format("fixed")),
    "moving_guide_points": ("Moving guide points", POINTS.format("moving")),
    "fixed_guide_contours": ("Fixed guide contours", CONTOURS.format("fixed")),
    "moving_guide_contours": ("Moving guide contours", CONTOURS.format("moving")),
}


def add_guides(form: Form, state: State) -> None:
    for role, (label, tip) in ROWS.items():
        form.row(label, form.node(role, NODE_CLASSES[role], tip))
    correct = form.checkbox(
        "start_from_result",
        "Apply starts from the last result",
        "Correct the result that is there, which is quicker than a new run. It replaces the initial transform.",
        lambda: state.value("start_from_result", False),
        lambda value: state.set_value("start_from_result", value),
    )
    form.row("", correct)
    form.updates.on_refresh(lambda: correct.setEnabled(state.correctable is not None))
