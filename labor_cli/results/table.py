"""A table of text, and its forms as Markdown, LaTeX, CSV and HTML. Cells are never read as markup."""

import csv
import html
import io
import re
from dataclasses import dataclass, field

from labor_cli.units import printable

MISSING = "-"
_MEASURED = re.compile(r"([+-]?[\d,]*\.?\d+(?:e[+-]\d+)?)(?: ±([\d,.e+-]+))?")
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\\": r"\textbackslash{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
}


@dataclass(frozen=True)
class Table:
    """`name` is fit for a file name. The first `labels` columns say what a row is; the rest are figures."""

    name: str
    title: str
    columns: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    labels: int = 1


def number(value: float | None, ci: float | None = None, decimals: int = 0, scale: float = 1) -> str:
    if value is None:
        return MISSING
    return f"{value * scale:,.{decimals}f}" + ("" if ci is None else f" ±{ci * scale:,.{decimals}f}")


def significant(value: float | None, ci: float | None = None, scale: float = 1) -> str:
    """With at least three significant digits."""
    if value is None:
        return MISSING
    exponent = int(f"{value * scale:.2e}".partition("e")[2])
    if exponent < -5:
        return f"{value * scale:.1e}"
    return number(value, ci, max(0, 2 - exponent) if value else 0, scale)


def times(ratio: float | None) -> str:
    return MISSING if ratio is None else f"{ratio:.{2 if ratio < 10 else 1}f}x"


def to_markdown(table: Table) -> str:
    def text(cell: str) -> str:
        return re.sub(r"([\\`*_|\[\]<>&$~#])", r"\\\1", printable(cell))

    rule = [":--" if i < table.labels else "--:" for i in range(len(table.columns))]
    lines = [list(map(text, table.columns)), rule, *(list(map(text, row)) for row in table.rows)]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join([f"**{text(table.title)}**", body, *map(text, table.notes)]) + "\n"


def to_latex(table: Table) -> str:
    """Needs the booktabs package."""

    def text(cell: str) -> str:
        escaped = "".join(_LATEX.get(mark, mark) for mark in printable(cell))
        return re.sub(r"\b([VE])\\textasciicircum\{\}(\d+)", r"$|\1^{\2}|$", escaped)

    head, *rows = (" & ".join(map(text, row)) + r" \\" for row in [table.columns, *table.rows])
    caption = text(" ".join([f"{table.title}.", *table.notes]))
    sides = "l" * table.labels + "r" * (len(table.columns) - table.labels)
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}", rf"\begin{{tabular}}{{{sides}}}"]
    lines += [r"\toprule", head, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def to_csv(table: Table) -> str:
    """Numbers are plain, an interval gets a column of its own, and no cell can act as a formula."""

    def text(cell: str) -> str:
        risky = cell.lstrip()[:1] in tuple("=+-@") and not re.fullmatch(r"[+-][\d.]+%", cell)
        return "" if cell == MISSING else "'" * risky + printable(cell)

    columns = []
    for i, name in enumerate(table.columns):
        cells = [row[i] for row in table.rows]
        found = [_MEASURED.fullmatch(cell) if i >= table.labels else None for cell in cells]
        columns.append(
            [
                text(name),
                *(m[1].replace(",", "") if m else text(c) for m, c in zip(found, cells, strict=True)),
            ]
        )
        if any(m and m[2] for m in found):
            columns.append([text(f"{name} ci"), *(((m and m[2]) or "").replace(",", "") for m in found)])
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(zip(*columns, strict=True))
    return out.getvalue()


def to_html(table: Table) -> str:
    def line(cells: list[str], tag: str) -> str:
        opened = [tag if i < table.labels else f'{tag} class="figure"' for i in range(len(cells))]
        texts = [re.sub(r"\b([VE])\^(\d+)", r"\1<sup>\2</sup>", html.escape(cell)) for cell in cells]
        return "<tr>" + "".join(f"<{o}>{t}</{tag}>" for o, t in zip(opened, texts, strict=True)) + "</tr>"

    rows = "\n".join(line(row, "td") for row in table.rows)
    notes = "".join(f'<p class="note">{html.escape(note)}</p>' for note in table.notes)
    return (
        f'<div class="table"><table><caption>{html.escape(table.title)}</caption>\n'
        f"<thead>{line(table.columns, 'th')}</thead>\n<tbody>{rows}</tbody></table></div>{notes}"
    )


WRITERS = {"md": to_markdown, "tex": to_latex, "csv": to_csv}
