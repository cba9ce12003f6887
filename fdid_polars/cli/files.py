"""The files that ``--out`` writes for a result or a comparison."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from fdid_polars.api.comparison import Comparison
from fdid_polars.api.result import HonestResult
from fdid_polars.api.result_output import save_chart, save_charts
from fdid_polars.base.files import Location, Saved, write_atomically
from fdid_polars.inference.digest import Digest, Robustness
from fdid_polars.present.charts.frame import SMALL_HEIGHT, SMALL_WIDTH, Frame
from fdid_polars.present.display import has_average_balance

_CHART_FORMATS = ("html", "vl.json", "png", "svg", "pdf")


@dataclass(frozen=True)
class Folder:
    path: Location
    title: str | None = None
    look: dict[str, Any] = field(default_factory=dict)
    table_formats: Sequence[str] | None = None
    table_options: dict[str, Any] = field(default_factory=dict)

    def write_figure_and_table(self, shown: HonestResult | Comparison, name: str) -> list[Saved]:
        chart = shown.chart(self.title, **self.look)
        pointwise = self.look.get("pointwise", True)
        table: dict[str, Any] = {"title": self.title or None, **self.table_options}
        names = [f"table.{end}" for end in dict.fromkeys(self.table_formats or ["tex"])]
        return [
            *(shown.save_table(self.path / one, **table) for one in (*names, f"{name}.csv")),
            *save_charts(chart, (self.path / f"{name}.{end}" for end in _CHART_FORMATS)),
            write_atomically(self.path / "caption.txt", shown.caption(pointwise=pointwise) + "\n"),
        ]

    def write_result(
        self, result: HonestResult, found: Digest, asked: Sequence[str] = ()
    ) -> list[Saved]:
        """The restrictions that were ``asked`` for get a chart of their own."""
        from fdid_polars.present.charts.robust import robust_chart

        files = self.write_figure_and_table(result, "honest")
        files += [
            result._write_report(self.path / "report.html", self.title, found, self.look),
            result.save_explorer(self.path / "explorer.html", self.title),
        ]
        study, style = result.study._shareable(), self.look.get("style", "screen")
        frame = Frame(None, None, None, None, None, style, SMALL_WIDTH, SMALL_HEIGHT)
        charts = {
            kind: robust_chart(study._record, one, frame)
            for kind, one in found.robust.items()
            if kind in asked and isinstance(one, Robustness)
        }
        if has_average_balance(study._record):
            charts["balance"] = study.balance_chart(style=style)
        return files + [save_chart(one, self.path / f"{name}.pdf") for name, one in charts.items()]
