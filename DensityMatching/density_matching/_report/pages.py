"""HTML pages that stand alone. A template extends base.html and fills the blocks `title` and `content`."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._version import __version__
from .libraries import PAGES, require

if TYPE_CHECKING:
    import jinja2


def write_page(path: Path, template: str, **values: Any) -> None:
    """A file of templates/, filled in. Every value is escaped, and a name that is missing is an error."""
    page = _environment().get_template(template).render(**values)
    # A file name that is not valid Unicode must not cost the page.
    path.write_text(page, encoding="utf-8", errors="replace")


@cache
def _environment() -> jinja2.Environment:
    require(PAGES)
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["program_version"] = __version__
    environment.filters["number"] = _number
    return environment


def _number(value: float | None, decimals: int = 2) -> str:
    return "–" if value is None else f"{round(value, decimals) + 0:,.{decimals}f}".replace("-", "−")
