"""A small chart in the panel. It is painted, so that it adds no node to the scene and leaves the layout alone."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import qt
from numpy.typing import ArrayLike

from .events import Listener
from .form import Form

HEIGHT, SHARPNESS = 92, 2  # the picture has SHARPNESS pixels for each of the panel's
LEFT, MARGIN, TOP, BOTTOM = 34, 18, 22, HEIGHT - 18
GREY, ORANGE, BLUE = (135, 135, 135, 255), (235, 125, 15, 255), (55, 135, 230, 255)  # for either theme

Colour = tuple[int, int, int, int]


class Axes(NamedTuple):
    """They run from the first tick to the last."""

    title: str
    x_ticks: Sequence[float]
    y_ticks: Sequence[float]
    x_names: Sequence[str] = ()  # in place of the ticks' numbers


class Canvas:
    """Draws in the data's own units."""

    def __init__(self, painter: Any, axes: Axes, width: int, palette: Any) -> None:
        self._painter, self._axes, self._width = painter, axes, width
        self._ink, self._paper = (
            qt.QColor(palette.color(role))  # a copy, as PythonQt hands out a pointer into the palette
            for role in (qt.QPalette.WindowText, qt.QPalette.Window)
        )

    def line(self, x: ArrayLike, y: ArrayLike, colour: Colour, width: float = 2.0) -> None:
        self._stroke(self._path(x, y), qt.QColor(*colour), width)

    def area(self, x: Any, y: Any) -> None:
        floor = self._axes.y_ticks[0]
        self._painter.fillPath(self._path([x[0], *x, x[-1]], [floor, *y, floor]), qt.QBrush(qt.QColor(*GREY[:3], 110)))

    def handle(self, x: float, y: float, colour: Colour, radius: float, *, is_filled: bool) -> None:
        ring = qt.QPainterPath()
        ring.addEllipse(self._across([x])[0] - radius, self._down([y])[0] - radius, 2.0 * radius, 2.0 * radius)
        self._painter.fillPath(ring, qt.QBrush(qt.QColor(*colour) if is_filled else self._paper))
        self._stroke(ring, self._ink if is_filled else qt.QColor(*colour), 1.5)

    def frame(self) -> None:
        title, x, y, names = self._axes
        self.line([x[0], x[0], x[-1]], [y[-1], y[0], y[0]], GREY, 1.0)
        self._painter.setPen(self._ink)
        for name, at in zip(names or [f"{tick:g}" for tick in x], self._across(x), strict=True):
            self._text(name, at - 30, BOTTOM + 4, 60, qt.Qt.AlignHCenter)
        for tick, at in zip(y, self._down(y), strict=True):
            self._text(f"{tick:.3g}", 0, at - 8, LEFT - 5, qt.Qt.AlignRight)
        self._text(title, LEFT, 0, self._width - LEFT, qt.Qt.AlignLeft)

    def _stroke(self, path: Any, colour: Any, width: float) -> None:
        pen = qt.QPen(colour)
        pen.setWidthF(width)
        self._painter.strokePath(path, pen)

    def _text(self, text: str, left: float, top: float, width: float, alignment: Any) -> None:
        self._painter.drawText(qt.QRectF(float(left), float(top), float(width), 16.0), int(alignment), text)

    def _across(self, x: Any) -> list[float]:
        return np.interp(x, _ends(self._axes.x_ticks), [LEFT, self._width - MARGIN]).tolist()

    def _down(self, y: Any) -> list[float]:
        return np.interp(y, _ends(self._axes.y_ticks), [BOTTOM, TOP]).tolist()

    def _path(self, x: ArrayLike, y: ArrayLike) -> Any:
        path = qt.QPainterPath()
        first, *others = zip(self._across(x), self._down(y), strict=True)
        path.moveTo(*first)
        for point in others:
            path.lineTo(*point)
        return path


class Plot:
    """It takes the panel's width and the theme's colours, and follows both."""

    def __init__(self, form: Form, name: str, tip: str) -> None:
        self.box = form.named(qt.QLabel(), name, tip)
        self.box.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Fixed)
        self.box.setFixedHeight(HEIGHT)
        self.box.scaledContents = True
        self._drawing: tuple[Axes, Callable[[Canvas], object]] | None = None
        self._listener = Listener(self.box, self.hear)
        form.row("", self.box)

    def draw(self, axes: Axes, paint: Callable[[Canvas], object]) -> None:
        self._drawing = (axes, paint)
        picture = qt.QPixmap(SHARPNESS * self._width, SHARPNESS * HEIGHT)
        picture.fill(qt.QColor(0, 0, 0, 0))
        painter = qt.QPainter()
        painter.begin(picture)
        try:
            painter.setRenderHint(qt.QPainter.Antialiasing)
            painter.scale(float(SHARPNESS), float(SHARPNESS))
            font = qt.QFont()
            font.setPixelSize(11)
            painter.setFont(font)
            canvas = Canvas(painter, axes, self._width, self.box.palette)
            canvas.frame()
            paint(canvas)
        finally:
            painter.end()
        self.box.setPixmap(picture)

    def value_at(self, pixel: float) -> float:
        assert self._drawing
        return float(np.interp(pixel, [LEFT, self._width - MARGIN], _ends(self._drawing[0].x_ticks)))

    def pixel_of(self, value: float) -> float:
        assert self._drawing
        return float(np.interp(value, _ends(self._drawing[0].x_ticks), [LEFT, self._width - MARGIN]))

    def hear(self, event: Any) -> bool:
        if self._drawing and event.type() in (qt.QEvent.Resize, qt.QEvent.PaletteChange):
            self.draw(*self._drawing)
        return False

    @property
    def _width(self) -> int:
        return max(self.box.width, 2 * (LEFT + MARGIN))


class PlotWithHandles(Plot):
    """Pressing anywhere takes hold of the handle that is nearest along x."""

    def __init__(self, form: Form, name: str, tip: str, drag: Callable[[str | None, float], object]) -> None:
        """`drag` gets the handle's name and its new x, and None for the name when it is let go."""
        self.handles: dict[str, float] = {}
        self.held: str | None = None
        self._drag, self._offset = form.controls.acting(name, drag), 0.0
        super().__init__(form, name, tip)
        self.box.cursor = qt.QCursor(qt.Qt.SizeHorCursor)

    def hear(self, event: Any) -> bool:
        kind = event.type()
        if kind in (qt.QEvent.MouseButtonPress, qt.QEvent.MouseButtonDblClick) and self.handles:
            if event.button() != qt.Qt.LeftButton:
                return False
            gaps = {name: self.pixel_of(x) - event.pos().x() for name, x in self.handles.items()}
            self.held = min(gaps, key=lambda name: abs(gaps[name]))
            self._offset = gaps[self.held]  # so that a press alone changes nothing
        elif kind == qt.QEvent.MouseMove and self.held:
            self._drag(self.held, self.value_at(event.pos().x() + self._offset))
        elif kind in (qt.QEvent.MouseButtonRelease, qt.QEvent.Hide) and self.held:
            self.held = None
            self._drag(None, 0.0)
            return kind != qt.QEvent.Hide
        else:
            return super().hear(event)
        return True


def _ends(ticks: Sequence[float]) -> list[float]:
    return [ticks[0], ticks[-1]]
