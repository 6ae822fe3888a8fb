"""What a run asks of the card, counted as CuPy would ask it."""

from collections import Counter

import numpy as np

# uploads, downloads, launches and synchronisations; and in bytes: uploaded, downloaded and touched.
counts = Counter()
downloads = []  # the bytes of each


def upload(values):
    """CuPy stages it in pinned memory, and does not wait."""
    counts.update(uploads=1, uploaded=values.nbytes)


def download(values):
    """However small, it waits for all that was launched."""
    counts.update(downloads=1, downloaded=values.nbytes, synchronisations=1)
    downloads.append(values.nbytes)


def synchronise():
    counts.update(synchronisations=1)


def launch(*operands, times=1):
    """A kernel, a fill or a copy within the card. Each array counts as read or written once, in full."""
    counts.update(launches=times, touched=sum(each.nbytes for each in operands if isinstance(each, np.ndarray)))
