"""The look that all figures share, and their way into SVG."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import NullLocator

from decomp.report.content import Figure
from decomp.text import printable

# Okabe and Ito's colours, which the colour-blind can tell apart. As in the paper, the
# regularised rule is orange and λ = 0 is blue.
ORANGE, BLUE, GREEN, PURPLE = "#D55E00", "#0072B2", "#009E73", "#CC79A7"
SKY, AMBER, GREY, INK = "#56B4E9", "#E69F00", "#8A929B", "#1F2933"
WIDTH = 9.6  # inches

STYLE = {
    "text.parse_math": False,  # a name such as $x$ is a name
    "svg.fonttype": "none",  # text stays text, in the reader's fonts
    "svg.hashsalt": "decomp",  # the same figure gives the same file
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E9ECEF",
    "legend.frameon": False,
    "lines.linewidth": 1.7,
    "lines.markersize": 4.5,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw inside this. It also sets aside the user's own matplotlib settings."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # The browser draws the text, and it has more fonts than matplotlib.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def panels(
    count: int = 1, height: float = 3.2, *, share_y: bool = False
) -> tuple[Canvas, list[Axes]]:
    """Side by side, three to a row."""
    columns, rows = min(count, 3), math.ceil(count / 3)
    canvas = Canvas((WIDTH, height * rows), layout="constrained")
    grid = list(canvas.subplots(rows, columns, squeeze=False, sharey=share_y).flat)
    for spare in grid[count:]:
        spare.remove()
    return canvas, grid[:count]


def finish(canvas: Canvas, name: str, caption: str, legend_columns: int = 4) -> Figure:
    """With one legend under all the panels, where it hides nothing."""
    keys = {
        label: handle
        for axes in canvas.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if keys:
        fitting = max(1, min(legend_columns, 150 // (6 + max(map(len, keys)))))
        canvas.legend(keys.values(), keys, loc="outside lower center", ncols=fitting)
    canvas.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    return Figure(name, caption, buffer.getvalue())


def compact(value: float, _: object = None) -> str:
    """1.5M for 1,500,000."""
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.12g}{suffix}"
    return f"{value + 0.0:.12g}"


def logarithmic(axes: Axes) -> None:
    """The usual labels of this scale are mathematical text, which is switched off."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.yaxis.set_minor_locator(NullLocator())


def steps(axis: Axis, values: Sequence[float], label: str, most: int = 11) -> None:
    """Values at 0, 1, 2…, which gives λ = 0 a place beside a geometric grid."""
    places = range(0, len(values), math.ceil(len(values) / most))
    axis.set_ticks(places, [compact(float(f"{values[k]:.3g}")) for k in places])
    axis.set_label_text(label)


def shortened(text: str, most: int) -> str:
    """Both ends are kept, since names often differ only at one of them."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"
