"""The quality check of a transform, and its report."""
