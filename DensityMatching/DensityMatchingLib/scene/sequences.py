"""Sequences, their browsers, and the proxy nodes that show one item at a time."""

from collections.abc import Iterable
from typing import Any

import slicer

from density_matching._host import InputError, Volume

from ..worker.exchange import Steps
from ..worker.seen import Distorted
from .placement import parents_of
from .reading import quoted, read_volume

SEQUENCE = ("vtkMRMLSequenceNode",)


def index_values(sequence: Any) -> list[str]:
    return [sequence.GetNthIndexValue(number) for number in range(sequence.GetNumberOfDataNodes())]


def holds_volumes(sequence: Any) -> bool:
    return sequence.GetNumberOfDataNodes() > 0 and sequence.GetDataNodeClassName() == "vtkMRMLScalarVolumeNode"


def browser_of(sequence: Any) -> Any:
    return slicer.modules.sequences.logic().GetFirstBrowserNodeForSequenceNode(sequence) if sequence else None


def proxy_of(sequence: Any) -> Any:
    browser = browser_of(sequence)
    return browser.GetProxyNode(sequence) if browser else None


def browser_playing(node: Any) -> Any:
    """The browser in which `node` is a proxy, or None."""
    browsers = slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode")
    return next((browser for browser in browsers if browser.IsProxyNodeID(node.GetID())), None)


def shown_phase(node: Any) -> str | None:
    """The index value that a proxy shows now."""
    browser = browser_playing(node)
    if browser is None or not 0 <= browser.GetSelectedItemNumber() < browser.GetNumberOfItems():
        return None
    return browser.GetMasterSequenceNode().GetNthIndexValue(browser.GetSelectedItemNumber())


def is_in_step(proxy: Any) -> bool:
    """Whether it shows the phase that its browser has selected."""
    browser = browser_playing(proxy)
    return browser is not None and browser.GetPlayback(browser.GetSequenceNode(proxy))


def described(node: Any) -> str:
    phase = shown_phase(node)
    return quoted(node) if phase is None else f"phase {phase} of {quoted(node)}"


def while_still(nodes: Iterable[Any], steps: Steps[dict[str, Any]]) -> Steps[dict[str, Any]]:
    """Reading takes several turns, in which a proxy must not go on to another phase."""
    phases = {node: shown_phase(node) for node in nodes}
    playing = {node: phase for node, phase in phases.items() if phase is not None}

    def guarded() -> Steps[dict[str, Any]]:
        while True:
            for node, phase in playing.items():
                if shown_phase(node) != phase:
                    raise InputError(f"{quoted(node)} went on to another phase; pause the sequence and try again.")
            try:
                yield next(steps)
            except StopIteration as end:
                return end.value

    return guarded()


def read_items(sequence: Any, values: Iterable[str]) -> Steps[dict[str, Volume | Distorted]]:
    """The volumes at these index values, placed as their proxy is."""
    proxy, volumes = proxy_of(sequence), {}
    if proxy and (moving := next(filter(browser_playing, parents_of(proxy)), None)):
        raise InputError(f"{quoted(proxy)} lies under {quoted(moving)}, which changes as it plays; take it out.")
    for value in values:
        name, item = f"phase {value} of {quoted(sequence)}", sequence.GetDataNodeAtValue(value, True)
        if item is None:
            raise InputError(f"{quoted(sequence)} has no item at {value}; it needs one for each phase.")
        volumes[value] = yield from read_volume(item, placed_as=proxy, name=name)
        yield None
    return volumes


def new_sequence(like: Any) -> Any:
    """With the index of another, so that one browser can play both. It is not yet in the scene."""
    sequence = slicer.vtkMRMLSequenceNode()
    sequence.SetIndexName(like.GetIndexName())
    sequence.SetIndexUnit(like.GetIndexUnit())
    sequence.SetIndexType(like.GetIndexType())
    return sequence


def new_item(sequence: Any, class_name: str, value: str) -> Any:
    """An empty node to fill. Adding a full one would copy its voxels."""
    item = getattr(slicer, class_name)()
    item.SetName(f"Phase {value}")
    return sequence.SetDataNodeAtValue(item, value)


def play_together(images: Any, others: Iterable[Any]) -> Any:
    """In the browser of `images`, which gets one if it has none. Returns the browser."""
    browser = browser_of(images)
    if browser is None:
        browser = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode", f"{images.GetName()} browser")
        browser.SetAndObserveMasterSequenceNodeID(images.GetID())
    with slicer.util.NodeModify(browser):  # every change to it copies all its proxies
        for sequence in others:
            browser.AddSynchronizedSequenceNodeID(sequence.GetID())
        browser.SetSelectedItemNumber(max(browser.GetSelectedItemNumber(), 0))
    return browser
