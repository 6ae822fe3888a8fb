"""Waiting for what must happen. The limit only ends a test that hangs; it is no measure of speed."""

import time

LIMIT_SECONDS = 120


def wait_until(condition):
    """The event loop stands still meanwhile, unless `condition` turns it."""
    deadline = time.monotonic() + LIMIT_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {LIMIT_SECONDS} s")
        time.sleep(0.003)
