"""How figures look. A sampler has one colour everywhere, from palettes that are safe for colour blindness."""

import io
import math
import warnings
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from labor_cli import progress
from labor_cli.units import format_count, printable

# Okabe and Ito's colours, then Paul Tol's muted ones.
_LOOKS = {
    "ns": ("#D55E00", "o"),
    "labor-0": ("#0072B2", "s"),
    "labor-1": ("#56B4E9", "D"),
    "labor-star": ("#009E73", "*"),
    "ladies": ("#E69F00", "v"),
    "pladies": ("#CC79A7", "^"),
    "labor-2": ("#332288", "p"),
    "labor-3": ("#44AA99", "h"),
    "saint-edge": ("#000000", "X"),
    "saint-node": ("#999933", "P"),
    "saint-walk": ("#882255", "d"),
}
_OTHERS = ("#777777", "#AA4499", "#117733", "#CC6677")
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
        chosen[variant]["fillstyle"] = "none" if alike else "full"
    return chosen


def new_figure(
    title: str, caption: str, rows: int, columns: int, lines: dict[str, dict[str, Any]]
) -> tuple[Figure, Any]:
    """The `caption` becomes the figure's label, which the page puts under it."""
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


def count_axis(axes: Axes, which: str, log: bool = False) -> None:
    """Label an axis as 20k and 1.5M. Call it after plotting."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_data_interval()
    if log and 0 < low * 4 < high:
        (axes.set_xscale if which == "x" else axes.set_yscale)("log")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(FuncFormatter(lambda value, _: format_count(value)))


def _lacking(font: FT2Font, characters: frozenset[str]) -> frozenset[str]:
    return frozenset(each for each in characters if not font.get_char_index(ord(each)))


def _plainest_first(path: str) -> tuple[bool, bool, str]:
    name = path.lower()
    return any(word in name for word in ("bold", "italic", "oblique")), "sans" not in name, name


@cache
def _fallbacks(characters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Families that have the characters, and the characters that none has.

    The system is searched anew, since matplotlib's own list misses fonts that were installed later.
    """
    families = []
    for path in sorted(font_manager.findSystemFonts(), key=_plainest_first):
        with suppress(RuntimeError, OSError, ValueError):  # It is damaged, or has only bitmaps.
            font = FT2Font(path)
            if font.scalable and (rest := _lacking(font, characters)) != characters:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                characters = rest
        if not characters:
            break
    return families, characters


def give_fonts(figure: Figure) -> frozenset[str]:
    """Add fonts to each text that needs them. Returns the characters for which this machine has none."""
    usual, unwritable = FT2Font(font_manager.findfont(font_manager.FontProperties())), frozenset[str]()
    for text in figure.findobj(Text):
        if missing := _lacking(usual, frozenset(text.get_text()) - {"\n"}):
            families, rest = _fallbacks(missing)
            text.set_fontfamily(["sans-serif", *families])
            unwritable |= rest
    return unwritable


def render(figure: Figure, suffix: str) -> bytes:
    """The figure as png, svg or pdf. If no font here has a name's script, an svg leaves it to its viewer."""
    out, unwritable = io.BytesIO(), give_fonts(figure)
    if unwritable and suffix != "svg":
        progress.note(
            f"No font on this machine has {''.join(sorted(unwritable)[:8])}, so png and pdf figures "
            "show boxes there. Install one, such as Noto, or use --format svg."
        )
    settings: Any = {
        "pdf.fonttype": 42,
        "svg.hashsalt": "labor",
        "svg.fonttype": "none" if unwritable else "path",
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(out, format=suffix, dpi=150, metadata={"Date": None} if suffix == "svg" else None)
    return out.getvalue()
