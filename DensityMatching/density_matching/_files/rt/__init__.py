"""The DICOM objects of treatment planning: dose, structure sets and registrations."""
