"""A quick answer to a change, from the last result and the scans that the worker keeps."""

from typing import Any

from density_matching._host import Deformation, ProgressCallback, Settings, Volume
from density_matching._host.registering import Previewer, ShrunkPair

from ..kept import derived
from ..steering import as_keywords


def preview(
    progress: ProgressCallback,
    fixed: Volume,
    moving: Volume,
    result: dict[str, Any],
    settings: Settings | None = None,
    **guides: Any,
) -> dict[str, Deformation | Volume]:
    """Without `settings` it only gets ready."""
    found_with = result["settings"]
    reading = (fixed, moving, found_with.intensity, found_with.cone_beam)
    scans = derived("shrunk scans", reading, lambda: ShrunkPair.of(fixed, moving, found_with, progress))
    previewer = derived(
        "previewer",
        (reading, result["jacobian"]),
        lambda: Previewer(result["deformation"], result["jacobian"], found_with, as_keywords(result["guides"])),
    )
    if settings is None:
        previewer.prepare(scans, progress)
        return {}
    return previewer.preview(scans, settings, as_keywords(guides), progress)._asdict()
