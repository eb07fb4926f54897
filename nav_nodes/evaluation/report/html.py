"""The pieces of a page. Every piece of text passes through `escape`."""

from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from nav_nodes.evaluation.report.style import CSS, embed


def page(title: str, subtitle: str, body: str) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{CSS}</style>"
        f"<header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p></header><main>{body}</main></html>\n"
    )


def tiles(items: Iterable[tuple[str, str]]) -> str:
    cells = (f'<div class="tile"><b>{escape(value)}</b>{escape(label)}</div>' for value, label in items)
    return f'<div class="tiles">{"".join(cells)}</div>'


def section(title: str, note: str, body: str) -> str:
    return f"<section><h2>{escape(title)}</h2><p>{escape(note)}</p>{body}</section>"


def plot(figure: Figure) -> str:
    return image(embed(figure))


def image(url: str) -> str:
    return f'<img alt="" src="{url}">'


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', heads)}{''.join(line('td', row) for row in rows)}</table>"
