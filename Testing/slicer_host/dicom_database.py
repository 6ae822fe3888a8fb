"""Stands in for `slicer.dicomDatabase`, with only what Python can reach of Libs/DICOM/Core/ctkDICOMDatabase.h."""

import pydicom
import slicer
import vtk


class DicomDatabase:
    __slots__ = ("_files", "isOpen")

    def __init__(self):
        self._files, self.isOpen = {}, True

    def fileForInstance(self, uid, /):
        return self._files.get(uid, "")


def load_series(database, folder, name):
    """Import an axial series, and load it with Slicer's reader as the DICOM module does."""
    headers = sorted(map(pydicom.dcmread, folder.iterdir()), key=lambda each: float(each.ImagePositionPatient[2]))
    files = {str(header.SOPInstanceUID): str(header.filename) for header in headers}
    database._files.update(files)
    listed = vtk.vtkStringArray()
    for file in files.values():
        listed.InsertNextValue(file)
    node = slicer.modules.volumes.logic().AddArchetypeScalarVolume(listed.GetValue(0), name, 0, listed)
    node.SetAttribute("DICOM.instanceUIDs", " ".join(files))
    return node
