"""The results of scans and Knox tests, as tables for a terminal."""

from typing import Any

from rich.text import Text

from app.cli.tables import console, table
from core.alarms import place
from core.maps import Map

CLUSTERS_SHOWN = 20
EVENTS_SHOWN = 15


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def show_scan(result: dict[str, Any], map_: Map | None) -> None:
    out, study, clusters = console(), result["study"], result["clusters"]
    out.print(
        f"{study['cases']:,} cases in {study['regions']:,} regions, "
        f"from {study['start']} to {study['end']}."
    )
    if not clusters:
        out.print("No cluster has more cases than expected.")
        return
    title = f"Clusters: {len(clusters):,}"
    if len(clusters) > CLUSTERS_SHOWN:
        title += f"; here the first {CLUSTERS_SHOWN}"
    columns = {
        ">cases": ("observed", ","),
        ">expected": ("expected", ",.2f"),
        ">statistic": ("statistic", ".6f"),
        ">p": ("p_value", ".3g"),
        ">Gumbel p": ("gumbel_p_value", ".2g"),
        ">recurs, days": ("recurrence_days", ",.0f"),
    }
    columns = {name: c for name, c in columns.items() if clusters[0].get(c[0]) is not None}
    shown = table(f"{title} (--json gives every region)", "from", "to", *columns, "where")
    for cluster in clusters[:CLUSTERS_SHOWN]:
        figures = (_number(cluster[key], form) for key, form in columns.values())
        where = place(cluster, map_).removeprefix("in ")
        shown.add_row(*map(Text, [cluster["start"], cluster["end"], *figures, where]))
    out.print(shown)
    if "cells" in clusters[0]:
        _show_cells("The first cluster", clusters[0]["cells"])
    if "agreement" in result:
        _show_cells("Cells on which the three searches agree", result["agreement"]["cells"])


def _show_cells(title: str, cells: dict[str, list[str]]) -> None:
    if not cells:
        console().print(f"{title}: none.")
        return
    shown = table(title, "period", "regions")
    shown.min_width = len(title)
    for period, regions in cells.items():
        shown.add_row(Text(period), Text(", ".join(regions)))
    console().print(shown)


def show_knox_test(result: dict[str, Any]) -> None:
    out, pairs = console(), result["pairs"]
    shown = table(f"Pairs of {result['events']:,} events", "", ">recent", ">not recent")
    shown.add_row("near", f"{pairs['both']:,}", f"{pairs['near_only']:,}")
    shown.add_row("not near", f"{pairs['recent_only']:,}", f"{pairs['neither']:,}")
    out.print(shown)
    permuted = f"{result['p_value']:.3g} by permutation, " if result["p_value"] else ""
    out.print(
        f"{result['observed']:,} pairs are near and recent, against {result['expected']:,.2f} "
        f"expected. p = {permuted}{result['poisson_p_value']:.3g} by Poisson."
    )
    if result["unlocated"]:
        out.print(f"{result['unlocated']:,} events have no place, and were left out.")
    if result["local"]:
        title = "\nThe least likely events (--json gives all)"
        shown = table(title, "id", ">near and recent", ">expected", ">p", ">exact p")
        ranked = sorted(result["local"], key=lambda event: event["hypergeometric_p_value"])
        for event in ranked[:EVENTS_SHOWN]:
            tails = (_number(event[key], ".3g") for key in ("p_value", "hypergeometric_p_value"))
            shown.add_row(
                Text(event["id"]), str(event["observed"]), f"{event['expected']:.2f}", *tails
            )
        out.print(shown)
