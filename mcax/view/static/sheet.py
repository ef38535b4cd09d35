"""A figure on which words and Axes are placed in inches from the top left."""

from typing import Any

from matplotlib.axes import Axes

from mcax.view.static.figures import literal, new_figure


class Sheet:
    """A figure, with a `canvas` that covers it and counts in inches."""

    def __init__(self, width: float, height: float) -> None:
        self.figure = new_figure(width, height, "none")
        self.canvas = self.axes(0, 0, width, height)
        self.canvas.set(xlim=(0, width), ylim=(height, 0))
        self.canvas.set_axis_off()

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        """Add Axes."""
        across, down = self.figure.get_size_inches()
        place = left / across, 1 - (top + height) / down, width / across, height / down
        return self.figure.add_axes(place)

    def write(self, x: float, y: float, words: str, size: float, **look: Any) -> None:
        """Write some words as they are typed, by default from their top left corner."""
        literal(self.canvas.text(x, y, words, {"ha": "left", "va": "top", "fontsize": size} | look))
