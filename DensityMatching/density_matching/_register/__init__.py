"""From two volumes in millimetres to a solver's problem in voxels, and from its solution back to a deformation."""
