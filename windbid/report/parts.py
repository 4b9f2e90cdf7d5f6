"""What a report is made of: panels with charts and tables."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

# Small figures with large type, so that one fits a phone and two a laptop.
SIZE_IN = 4.4, 2.9
STYLE: Any = {
    "font.size": 9,
    "font.family": "sans-serif",
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "windbid",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e8eb",
    "lines.linewidth": 1.4,
}


@dataclass
class Chart:
    title: str
    figure: Figure
    keys: list[tuple[str, str]] = field(default_factory=list)
    """Each label and its colour. They are set in HTML, where long names can wrap."""

    def address(self, kind: str = "svg") -> str:
        """The picture as a data address, in `svg` or `png`."""
        file = io.BytesIO()
        with rc_context(STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
            self.figure.savefig(
                file, format=kind, dpi=110, metadata={"Date": None} if kind == "svg" else None
            )
        media = "svg+xml" if kind == "svg" else kind
        return f"data:image/{media};base64,{base64.b64encode(file.getvalue()).decode()}"


@dataclass
class HeatMap:
    title: str
    headings: list[str]
    rows: dict[str, list[tuple[str, float, str]]]
    """By label, each cell's text, its shade from 0 to 1, and its explanation."""


@dataclass
class Panel:
    title: str
    text: str
    charts: list[Chart] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)
    key: bool = False
    """Whether its first chart also shows in the Dagster UI."""
    heat_map: HeatMap | None = None
    folded: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tables that open on a click, by title."""

    @contextmanager
    def chart(self, title: str, x_label: str, y_label: str) -> Iterator[Axes]:
        with rc_context(STYLE):
            figure = Figure(SIZE_IN)
            axes = figure.add_axes((0.15, 0.15, 0.81, 0.82), xlabel=x_label, ylabel=y_label)
            yield axes
        drawn: list[Any] = [*axes.collections, *axes.lines]
        keys = [
            (
                each.get_gid(),
                to_hex(each.get_color() if each in axes.lines else each.get_facecolor()[0]),
            )
            for each in drawn
            if each.get_gid()
        ]
        for each in drawn:
            each.set_gid(None)
        self.charts.append(Chart(title, figure, keys))


def shown(rows: pd.DataFrame, /, **columns: tuple[str, str]) -> pd.DataFrame:
    """Some columns as text, each with its heading and format. Empty ones are left out."""
    return pd.DataFrame(
        {
            heading: ["" if pd.isna(value) else format(value, pattern) for value in rows[name]]
            for name, (heading, pattern) in columns.items()
            if rows[name].notna().any()
        }
    )
