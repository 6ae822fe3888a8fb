"""The nodes that a run fills."""

from ..controls.form import Form
from ..registration.request import NODE_CLASSES
from ..state.choices import State

ROWS = {
    "output_transform": ("Transform", "Carries the moving volume, and its dose and contours, onto the fixed one."),
    "output_jacobian": ("Jacobian", "Local volume in the moving scan over that in the fixed scan; 1 is no change."),
    "output_warped": ("Warped volume", "The moving volume, deformed onto the voxels of the fixed one."),
}
WARPS = {False: "Plain: keep the values", True: "Mass-conserving: scale the density"}


def add_outputs(form: Form, state: State) -> None:
    for role, (label, tip) in ROWS.items():
        tip += " Each run overwrites it, and asks first unless it holds a result. Choose “Create new” to keep it."
        form.row(label, form.node(role, NODE_CLASSES[role], tip, none="Create new"))
    warp = form.choice(
        "mass_conserving_warp",
        "Plain moves each CT number (HU) unchanged. Mass-conserving also makes lung lighter where it is "
        "stretched and denser where it is squeezed, so that it should match the fixed volume.",
        lambda: WARPS,
        lambda: state.value("mass_conserving_warp", False),
        lambda value: state.set_value("mass_conserving_warp", value),
    )
    form.row("Warping", warp)
