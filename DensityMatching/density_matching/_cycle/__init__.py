"""The whole breathing cycle: every phase registered to one reference, and what follows from the maps."""
