"""One HTML page of plots and tables that needs no network. Every text given here is shown as text."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from itertools import cycle
from pathlib import Path
from typing import Any, Literal

import numpy as np

from drto.report.export import write_text

Style = Literal["line", "dashed", "steps", "points", "joined-points", "bars", "limit", "limit-points"]

_COLOURS = ("#1f5f8b", "#c9792b", "#3f8f6b", "#7a5ea8", "#8a6d4b", "#4aa3b8", "#b0568c", "#6b7280")
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"mode": "lines", "line": {"width": 1.8}},
    "dashed": {"mode": "lines", "line": {"width": 1.4, "dash": "dot"}},
    "steps": {"mode": "lines", "line": {"width": 1.8, "shape": "hv"}},
    "points": {"mode": "markers"},
    "joined-points": {"mode": "lines+markers", "line": {"width": 1.4}},
    "bars": {"type": "bar"},
    "limit-points": {
        "mode": "markers",
        "marker": {"symbol": "diamond-open", "size": 10, "color": "#b3372f"},
        "showlegend": False,
    },
    "limit": {
        "mode": "lines",
        "line": {"width": 1.2, "dash": "dash", "color": "#b3372f"},
        "showlegend": False,
    },
}
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_MOST_IN_LEGEND = 10


@dataclass(frozen=True)
class Series:
    """`x` holds numbers, datetimes or labels. None or NaN in `y` leaves a gap; one number is a level line."""

    name: str
    x: Any
    y: Any
    style: Style = "line"


@dataclass(frozen=True)
class Span:
    """A shaded stretch of the x axis."""

    start: Any
    end: Any
    label: str = ""


@dataclass(frozen=True)
class Panel:
    title: str
    series: Sequence[Series]
    unit: str = ""
    spans: Sequence[Span] = ()
    logarithmic: bool = False


@dataclass(frozen=True)
class Plots:
    """Panels that share their x axis, and zoom together."""

    title: str
    x_label: str
    panels: Sequence[Panel]


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]


Section = Plots | Table | str


def write_page(path: Path, title: str, sections: Sequence[Section]) -> None:
    write_text(path, page(title, sections))


def page(title: str, sections: Sequence[Section]) -> str:
    """A text is a paragraph. Sections without panels or rows are left out."""
    body = "\n".join(map(_section, sections))
    own = files("drto.report")
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<style>{(own / 'page.css').read_text('utf-8')}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{body}\n"
        f"<script>{plotly}</script>\n<script>{(own / 'page.js').read_text('utf-8')}</script></body></html>\n"
    )


def _section(section: Section) -> str:
    if isinstance(section, str):
        return f"<p>{escape(section)}</p>" if section else ""
    if isinstance(section, Table):
        head = "".join(f"<th>{escape(heading)}</th>" for heading in section.headings)
        rows = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in section.rows)
        content = rows and f'<div class="table"><table><tr>{head}</tr>{rows}</table></div>'
    else:
        figures = "\n".join(_figure(panel, section.x_label) for panel in section.panels)
        content = figures and f'<div class="plots">{figures}</div>'
    return content and f"<section><h2>{escape(section.title)}</h2>{content}</section>"


def _cell(value: Any) -> str:
    text = "-" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)
    return f"<td>{escape(text)}</td>"


def _figure(panel: Panel, x_label: str) -> str:
    colours = cycle(_COLOURS)
    traces = [_trace(each, "" if "limit" in each.style else next(colours)) for each in panel.series]
    figure = {
        "traces": traces,
        "spans": [[*_values([each.start, each.end]), _label(each.label)] for each in panel.spans],
        "legend": 1 < sum("limit" not in each.style for each in panel.series) <= _MOST_IN_LEGEND,
        "xLabel": _label(x_label),
        "logarithmic": panel.logarithmic,
    }
    data = json.dumps(figure, separators=(",", ":")).replace("<", "\\u003c")
    unit = f" <small>{escape(panel.unit)}</small>" if panel.unit else ""
    return (
        f"<figure><figcaption>{escape(panel.title)}{unit}</figcaption><div></div>"
        f'<script type="application/json">{data}</script></figure>'
    )


def _trace(series: Series, colour: str) -> dict[str, Any]:
    x = _values(series.x)
    y = _values(series.y) if np.ndim(series.y) else _values([series.y]) * len(x)
    style = _STYLES[series.style]
    return {"name": _label(series.name), "x": x, "y": y, "marker": {"color": colour}} | style


def _values(values: Any) -> list[Any]:
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return list(np.datetime_as_string(array))
    return [_value(each) for each in array.tolist()]


def _value(value: Any) -> Any:
    if isinstance(value, int | float):
        return float(f"{value:.12g}") if np.isfinite(value) else None
    return None if value is None else _label(str(value))


def _label(text: str) -> str:
    """Plotly reads a few HTML tags, links among them, in its labels."""
    return escape(text, quote=False)
