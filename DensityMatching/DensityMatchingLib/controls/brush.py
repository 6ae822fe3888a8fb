"""Segment Editor's brush in the slice views, without its panel."""

from typing import Any

import slicer


class Brush:
    """Its editor has a parameter node of its own, so the user's Segment Editor stays as it was."""

    def __init__(self) -> None:
        self.node: Any = None
        self._editor: Any = None

    @property
    def is_active(self) -> bool:
        """Slicer takes the brush away when the user chooses another mouse mode."""
        return self.node is not None and self.node.GetScene() is not None and bool(self.node.GetActiveEffectName())

    def start(self, segmentation: Any, scan: Any, segment_id: str, *, erases: bool) -> None:
        if not self.is_active:
            self.stop()
            self._make_editor()
        self._editor.setSegmentationNode(segmentation)
        self._editor.setSourceVolumeNode(scan)
        self._editor.setCurrentSegmentID(segment_id)
        self._editor.setActiveEffectByName("Erase" if erases else "Paint")

    def stop(self) -> None:
        editor, node, self._editor, self.node = self._editor, self.node, None, None
        if editor is not None:
            editor.setActiveEffectByName("")
            editor.removeViewObservations()
            del editor  # before its node
            if node.GetScene():
                slicer.mrmlScene.RemoveNode(node)

    def _make_editor(self) -> None:
        self.node = slicer.vtkMRMLSegmentEditorNode()
        self.node.SetSaveWithScene(False)
        self.node.SetOverwriteMode(self.node.OverwriteAllSegments)
        # The effects keep their options as attributes.
        for option in ("BrushSphere", "Erase.EraseAllSegments"):
            self.node.SetAttribute(option, "1")
        slicer.mrmlScene.AddNode(self.node)
        self._editor = slicer.qMRMLSegmentEditorWidget()
        self._editor.autoShowSourceVolumeNode = False  # or it would take the overlay away
        self._editor.setMRMLSegmentEditorNode(self.node)
        self._editor.setMRMLScene(slicer.mrmlScene)
