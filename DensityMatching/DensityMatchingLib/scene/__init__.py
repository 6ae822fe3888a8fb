"""The edge between the MRML scene (RAS, voxel axes i, j, k) and the value types (LPS, array axes)."""
