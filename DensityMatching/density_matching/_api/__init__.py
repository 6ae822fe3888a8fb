"""The functions and classes that `density_matching` exports."""
