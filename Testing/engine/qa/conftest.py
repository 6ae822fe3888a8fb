"""What the tests of the check share."""

import pytest

from density_matching._qa import check


@pytest.fixture(scope="module")
def one_search_a_pair():
    """The search takes most of a check's time and sees only the scans. For tests that are not about it."""
    found, search = {}, check.find_matches

    def remembered(scans, anatomies, **options):
        key = tuple((scan.volume.grid, hash(scan.density().tobytes())) for scan in scans)
        if key not in found:
            found[key] = search(scans, anatomies, **options)
        return found[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(check, "find_matches", remembered)
        yield
