"""A nowcast, as tables for a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rich.text import Text

from app.cli.output.tables import console, table
from core.geography.maps import Map

if TYPE_CHECKING:
    from core.analyses.nowcast import NowcastPeriod, NowcastResult


def show_nowcast(result: NowcastResult, map_: Map | None, interval: float) -> None:
    def show(title: str, first: str, rows: list[tuple[str, NowcastPeriod]]) -> None:
        headings = (
            ">reported",
            ">usually in by now",
            ">likely total",
            f">{100 * interval:g}% interval",
        )
        shown = table(title, first, *headings)
        for name, row in rows:
            ends = f"{row['low']:,} to {row['high']:,}"
            figures = f"{row['reported']:,}", f"{row['completeness']:.0%}", f"{row['median']:,}"
            shown.add_row(Text(name), *figures, ends)
        console().print(shown)

    periods = result["periods"]
    show(f"With the reports up to {result['as_of']}", "period", [(p["period"], p) for p in periods])
    if map_ and result["regions"]:
        newest = [(map_.name(part["region"]), part["periods"][-1]) for part in result["regions"]]
        show(f"By region, {periods[-1]['period']}", "region", newest)
