"""The look that all figures share. Colours are from the Okabe-Ito set, which colour-blind readers can tell apart."""

import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from slipwatch.core.types import Floats
from slipwatch.monitor.errors import blaming

EVENT = "#9a9a9a"
STRONG = "#d55e00"
WEAK = "#0072b2"
AFTERSHOCKS = "#cc79a7"
SERIES = ["#0072b2", "#009e73", "#e69f00", "#56b4e9", "#cc79a7"]

_OFFSETS = ["", "%Y", "%Y", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d %H:%M"]


def new_figure(title: str, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(title, fontsize=13, parse_math=False)
    return figure


def as_png(figure: Figure, dpi: int = 120) -> bytes:
    with io.BytesIO() as image, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A region's name may be in a script that the font lacks.
        figure.savefig(image, format="png", dpi=dpi)
        return image.getvalue()


def save(figure: Figure, path: Path) -> Path:
    with blaming(path, "write it"):
        path.write_bytes(as_png(figure))
    return path


def time_axis(axes: Axes, start: float, end: float, most_ticks: int = 12) -> None:
    """Matplotlib too counts days since 1970, so times are plotted as they are."""
    locator = dates.AutoDateLocator(minticks=3, maxticks=most_ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, offset_formats=_OFFSETS))
    margin = max(0.01 * (end - start), 0.01)
    axes.set_xlim(start - margin, end + margin)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def marker_area(magnitude: Floats, min_magnitude: float, smallest: float = 3.0) -> Floats:
    return smallest * 2.6 ** (magnitude - min_magnitude).clip(0, 5)


def ratio_colours(most: float) -> dict[str, Any]:
    """Blue for a ratio below 1 and red above, alike for its inverse."""
    return {"cmap": "RdBu_r", "norm": LogNorm(1 / most, most)}


def ratio_bar(axes: Axes, shown: ScalarMappable, label: str, most: int) -> None:
    bar = axes.figure.colorbar(shown, cax=axes.inset_axes((1.02, 0.1, 0.035, 0.8)), label=label, extend="both")
    bar.set_ticks([1 / most, 1 / 2, 1, 2, most], labels=[f"1/{most}", "1/2", "1", "2", str(most)])
    bar.minorticks_off()
