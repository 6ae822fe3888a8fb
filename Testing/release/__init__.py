"""What version 0.1.0 stored and offered, and the tests that hold later versions to it."""
