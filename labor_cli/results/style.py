"""How figures look. A sampler has one colour everywhere, from palettes that are safe for colour blindness.

matplotlib is slow to load, and so is imported only when a figure is drawn.
"""

import math
import zlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from labor_cli.units import format_count, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, then Paul Tol's muted ones.
_LOOKS = {
    "ns": ("#D55E00", "o"),
    "labor-0": ("#0072B2", "s"),
    "labor-1": ("#56B4E9", "D"),
    "labor-star": ("#009E73", "*"),
    "labor-opt": ("#000000", "P"),
    "ladies": ("#E69F00", "v"),
    "pladies": ("#CC79A7", "^"),
    "labor-2": ("#332288", "p"),
    "labor-3": ("#44AA99", "h"),
    "saint-edge": ("#663300", "X"),
    "saint-node": ("#999933", "P"),
    "saint-walk": ("#882255", "d"),
}
_OTHERS = ("#777777", "#AA4499", "#117733", "#CC6677")
_FILLS = ("full", "none", "left", "bottom")
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))


def literal(text: str) -> str:
    """`text`, safe from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def looks(variants: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Line properties for each. A method has one colour. Its options and batch sizes differ in dashes."""
    chosen: dict[str, dict[str, Any]] = {}
    for variant in dict.fromkeys(variants):
        method = variant.partition(" at ")[0].partition("+")[0]
        colour, marker = _LOOKS.get(method, (_OTHERS[zlib.crc32(method.encode()) % len(_OTHERS)], ">"))
        alike = sum(look["color"] == colour for look in chosen.values())
        chosen[variant] = {"color": colour, "marker": marker, "linestyle": _DASHES[alike % len(_DASHES)]}
        chosen[variant]["markersize"] = 8 if marker == "*" else 4.5
        chosen[variant]["fillstyle"] = _FILLS[alike % len(_FILLS)]
    return chosen


def new_figure(
    title: str, caption: str, rows: int, columns: int, lines: dict[str, dict[str, Any]]
) -> tuple["Figure", Any]:
    """The `caption` becomes the figure's label, which the page puts under it."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    figure = Figure(figsize=(max(7.0, 3.0 * columns + 2), 2.7 * rows + 1.2), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    figure.set_label(caption)
    figure.suptitle(literal(title), fontsize=11, wrap=True)
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
    if lines:
        handles = [Line2D([], [], **look) for look in lines.values()]
        names = [f" {literal(name)}" for name in lines]
        across = max(1, min(6, int(figure.get_figwidth() * 11) // (max(map(len, names)) + 5)))
        across = math.ceil(len(names) / math.ceil(len(names) / across))  # Rows of about equal length.
        figure.legend(handles, names, loc="outside lower center", ncols=across, frameon=False, fontsize=9)
    return figure, axes


def count_axis(axes: "Axes", which: str, log: bool = False) -> None:
    """Label an axis as 20k and 1.5M. Call it after plotting."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_data_interval()
    if log and 0 < low * 4 < high:
        (axes.set_xscale if which == "x" else axes.set_yscale)("log")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(FuncFormatter(lambda value, _: format_count(value)))
