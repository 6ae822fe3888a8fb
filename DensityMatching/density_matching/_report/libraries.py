"""The libraries that pictures and pages need, and Slicer does not ship."""

import importlib

from .._values.errors import InputError

PICTURES, PAGES = "matplotlib", "jinja2"


def require(*names: str) -> None:
    """Raises `InputError` unless all can be imported. Call it before long work that ends in a picture or a page."""
    missing = []
    for name in names or (PICTURES, PAGES):
        try:
            importlib.import_module(name)
        except ImportError:
            missing.append(name)
    if missing:
        raise InputError(
            f"Pictures and reports need {' and '.join(missing)}, which this Python lacks; "
            f"run `pip install {' '.join(missing)}`."
        )
