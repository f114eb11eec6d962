"""The validation score, drawn as a training goes on."""

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure

HEIGHT = 180  # pixels
INCHES = (3, 1.8)  # at first; matplotlib's default would widen the dock
FONT_SIZE = 8
# Both can be read on napari's dark and light themes.
INK, LINE = "#8f98a3", "#2f9be0"


class Curve:
    def __init__(self) -> None:
        self.points: list[tuple[float, float]] = []
        figure = Figure(figsize=INCHES, layout="constrained", facecolor="none")
        self.native = FigureCanvasQTAgg(figure)
        self.native.setFixedHeight(HEIGHT)
        self.native.setStyleSheet("background: transparent")
        self.native.setToolTip("AP50 is the share of objects that are right, counting missed and invented ones.")
        self._axes = figure.add_subplot(facecolor="none", ylim=(0, 1.05))
        self._axes.set_title("AP50 on labels that are kept out of the training", color=INK, fontsize=FONT_SIZE)
        self._axes.set_xlabel("seconds", color=INK, fontsize=FONT_SIZE)
        self._axes.tick_params(colors=INK, labelsize=FONT_SIZE)
        self._axes.spines[["top", "right"]].set_visible(False)
        self._axes.spines[["left", "bottom"]].set_color(INK)
        (self._line,) = self._axes.plot([], [], "o-", color=LINE, markersize=3, clip_on=False)
        self.restart(60)

    def restart(self, seconds: float) -> None:
        """Empty the plot, for a training of this length."""
        self.points = []
        self._axes.set_xlim(0, seconds)
        self._draw()

    def add(self, seconds: float, ap50: float) -> None:
        self.points.append((seconds, ap50))
        self._axes.set_xlim(0, max(seconds, self._axes.get_xlim()[1]))
        self._draw()

    def _draw(self) -> None:
        self._line.set_data([seconds for seconds, _ in self.points], [ap50 for _, ap50 in self.points])
        self.native.draw_idle()
