"""The quality check of any deformation. `check.check_deformation` runs it, with NumPy and SciPy alone."""
