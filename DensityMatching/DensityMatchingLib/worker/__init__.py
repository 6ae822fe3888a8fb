"""The process that does the computing. Nothing in this package imports slicer, vtk or qt."""
