"""Figures that touch no pyplot state, so that they are safe in a thread, in a notebook and without a screen."""

from __future__ import annotations

import base64
import io
from typing import TYPE_CHECKING

import numpy as np

from .libraries import PICTURES, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DOTS_PER_INCH = 110
PAGE_WIDTH = 9.0  # inches; a figure this wide fills a page's column
SMALL = 9  # points, for ticks and labels


def new_figure(width: float = PAGE_WIDTH, height: float = 3.0) -> Figure:
    """An empty figure with constrained layout. The size is in inches."""
    require(PICTURES)
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), dpi=DOTS_PER_INCH, layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def label_plot(axes: Axes, x: str, y: str, title: str = "") -> None:
    """The look of a line plot. Users' text is never read as mathematics."""
    axes.set_xlabel(x, fontsize=SMALL, parse_math=False)
    axes.set_ylabel(y, fontsize=SMALL, parse_math=False)
    axes.set_title(title, fontsize=SMALL + 1, parse_math=False)
    axes.tick_params(labelsize=SMALL)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def png_of(figure: Figure) -> bytes:
    """`savefig` would draw everything twice, and spend as long again on the last tenth of the compression."""
    from PIL import Image

    buffer = io.BytesIO()
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())  # type: ignore[attr-defined]
    Image.fromarray(pixels).convert("RGB").save(buffer, format="png", compress_level=2)
    return buffer.getvalue()


def data_uri(figure: Figure) -> str:
    """For the `src` of a picture in a self-contained page."""
    return "data:image/png;base64," + base64.b64encode(png_of(figure)).decode("ascii")
