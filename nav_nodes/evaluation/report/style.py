"""The report's look, and figures as text that can be embedded."""

import base64
import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, MUTED, ESTIMATE, TRUTH, ACCENT = "#1d2733", "#6b7785", "#0b6fb8", "#1d2733", "#e8710a"
STATUS_COLOURS = {"initializing": "#9aa5b1", "tracking": "#2a9d6f", "degraded": "#f0a12b", "lost": "#cf3e36"}

CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2733; background: #f3f5f7; margin: 0 }
header { background: #1d2733; color: #fff; padding: 26px max(24px, calc(50% - 540px)) }
header h1 { margin: 0; font-size: 26px } header p { margin: 4px 0 0; color: #b9c3ce; overflow-wrap: anywhere }
main { max-width: 1080px; margin: 0 auto; padding: 20px 24px 40px }
section, .tile { background: #fff; border: 1px solid #dfe4ea; border-radius: 8px }
section { padding: 16px 22px; margin-top: 16px } h2 { font-size: 18px; margin: 0 0 2px }
section > p { color: #6b7785; margin: 0 0 10px } img { width: 100%; display: block }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(140px, 1fr)); gap: 12px }
.tile { padding: 12px 16px; color: #6b7785; font-size: 13px }
.tile b { display: block; font-size: 23px; color: #1d2733 }
.pictures { display: flex; flex-wrap: wrap; gap: 10px; margin-top: 10px }
figure { margin: 0; flex: 0 1 calc(25% - 8px) } figure.wide { flex-basis: calc(50% - 5px) }
figcaption { color: #6b7785; font-size: 13px }
table { border-collapse: collapse; width: 100%; font-size: 14px; margin-top: 8px }
th, td { text-align: left; padding: 5px 14px 5px 0; border-bottom: 1px solid #e9edf1; vertical-align: top }
table + p { margin-top: 18px } th { color: #6b7785; font-weight: 600 } summary { cursor: pointer; font-weight: 600 }
"""


def new_figure(height: float) -> Figure:
    return Figure(figsize=(10.5, height), dpi=130, layout="constrained")


def new_panels(height: float, *grid: int, **options: Any) -> tuple[Figure, Any]:
    """A figure of tidy plots. The other arguments, and the second result, are those of `Figure.subplots`."""
    figure = new_figure(height)
    panels = figure.subplots(*grid, **options)
    for axes in figure.axes:
        tidy(axes)
    return figure, panels


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(colors=MUTED, labelsize=9)
    axes.grid(alpha=0.2)
    axes.set_axisbelow(True)


def legend_above(axes: Axes, **options: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, fontsize=9, **options)


def data_url(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def embed(figure: Figure, kind: str = "png") -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, pil_kwargs={"quality": 90})
    return data_url(buffer.getvalue(), kind)
