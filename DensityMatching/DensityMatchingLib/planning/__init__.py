"""Using a transform: carrying nodes, summing dose and exporting DICOM."""
