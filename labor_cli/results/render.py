"""A figure as a file, with fonts for whatever script its names are in."""

import io
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from labor_cli import progress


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
