"""What reports need, and Slicer does not bring."""

import importlib.util

from density_matching._host import PAGES, PICTURES

REPORT_PACKAGES = {PICTURES: ("Matplotlib", "matplotlib>=3.9"), PAGES: ("Jinja2", "jinja2>=3.1")}


def missing_for_reports() -> dict[str, str]:
    """For each title, the requirement for pip."""
    return dict(offer for name, offer in REPORT_PACKAGES.items() if not importlib.util.find_spec(name))
