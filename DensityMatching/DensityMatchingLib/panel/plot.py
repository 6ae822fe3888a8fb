"""A small chart in the panel. It is painted, so that it adds no node to the scene and leaves the layout alone."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import qt
from numpy.typing import ArrayLike

from .form import Form

WIDTH, HEIGHT, SHARPNESS = 380, 132, 2  # the picture has SHARPNESS pixels for each of the panel's
LEFT, RIGHT, TOP, BOTTOM = 40, WIDTH - 16, 22, HEIGHT - 32
INK, SHADE = (125, 125, 125, 255), (125, 125, 125, 90)  # legible in the light theme and the dark one
ORANGE, BLUE = (235, 125, 15, 255), (45, 125, 220, 255)

Colour = tuple[int, int, int, int]


class Canvas:
    """Draws in the data's own units, between the first and the last tick of each axis."""

    def __init__(self, painter: Any, x_ticks: Sequence[float], y_ticks: Sequence[float]) -> None:
        self._painter, self._x_ticks, self._y_ticks = painter, x_ticks, y_ticks

    def line(self, x: ArrayLike, y: ArrayLike, colour: Colour, width: float = 2.0) -> None:
        pen = qt.QPen(qt.QColor(*colour))
        pen.setWidthF(width)
        self._painter.strokePath(self._path(x, y), pen)

    def area(self, x: Any, y: Any) -> None:
        floor = self._y_ticks[0]
        self._painter.fillPath(self._path([x[0], *x, x[-1]], [floor, *y, floor]), qt.QBrush(qt.QColor(*SHADE)))

    def axes(self, title: str, x_label: str) -> None:
        x, y = self._x_ticks, self._y_ticks
        self.line([x[0], x[0], x[-1]], [y[-1], y[0], y[0]], INK, 1.0)
        self._painter.setPen(qt.QColor(*INK))
        for tick, at in zip(x, self._across(x), strict=True):
            self._text(f"{tick:g}", at - 30, BOTTOM + 2, 60, qt.Qt.AlignHCenter)
        for tick, at in zip(y, self._down(y), strict=True):
            self._text(f"{tick:.3g}", 0, at - 8, LEFT - 5, qt.Qt.AlignRight)
        self._text(title, LEFT, 0, WIDTH - LEFT, qt.Qt.AlignLeft)
        self._text(x_label, LEFT, BOTTOM + 16, RIGHT - LEFT, qt.Qt.AlignHCenter)

    def _text(self, text: str, left: float, top: float, width: float, alignment: Any) -> None:
        self._painter.drawText(qt.QRectF(float(left), float(top), float(width), 16.0), int(alignment), text)

    def _across(self, x: Any) -> list[float]:
        return np.interp(x, [self._x_ticks[0], self._x_ticks[-1]], [LEFT, RIGHT]).tolist()

    def _down(self, y: Any) -> list[float]:
        return np.interp(y, [self._y_ticks[0], self._y_ticks[-1]], [BOTTOM, TOP]).tolist()

    def _path(self, x: ArrayLike, y: ArrayLike) -> Any:
        path = qt.QPainterPath()
        first, *others = zip(self._across(x), self._down(y), strict=True)
        path.moveTo(*first)
        for point in others:
            path.lineTo(*point)
        return path


class Plot:
    def __init__(self, form: Form, name: str, tip: str) -> None:
        self._label = form.named(qt.QLabel(), name, tip)
        self._label.setFixedSize(WIDTH, HEIGHT)
        self._label.scaledContents = True
        self.box = qt.QWidget()
        centred = qt.QHBoxLayout(self.box)
        centred.setContentsMargins(0, 0, 0, 0)
        centred.addWidget(self._label)
        form.row("", self.box)

    @contextlib.contextmanager
    def drawing(self, title: str, x_label: str, x_ticks: Sequence[float], y_ticks: Sequence[float]) -> Iterator[Canvas]:
        picture = qt.QPixmap(SHARPNESS * WIDTH, SHARPNESS * HEIGHT)
        picture.fill(qt.QColor(0, 0, 0, 0))
        painter = qt.QPainter()
        painter.begin(picture)
        try:
            painter.setRenderHint(qt.QPainter.Antialiasing)
            painter.scale(float(SHARPNESS), float(SHARPNESS))
            font = qt.QFont()
            font.setPixelSize(11)
            painter.setFont(font)
            canvas = Canvas(painter, x_ticks, y_ticks)
            yield canvas
            canvas.axes(title, x_label)
        finally:
            painter.end()
        self._label.setPixmap(picture)
