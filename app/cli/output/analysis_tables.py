"""The results of analyses, as tables for a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rich.text import Text

from app.cli.failure import printable
from app.cli.output.nowcast_table import show_nowcast
from app.cli.output.tables import console, show_alarms, table
from core.geography.maps import Map
from core.results.sentences import names

if TYPE_CHECKING:
    from core.analyses.evaluation import EvaluationResult
    from core.analyses.knox_test import KnoxTestResult
    from core.analyses.replay import ReplayResult
    from core.methods.context_tree.result import ContextTreeResult, FittedTree
    from core.methods.risk_map.result import RiskMapResult
    from core.methods.scan.result import ScanCluster, ScanResult

CLUSTERS_SHOWN = 20
EVENTS_SHOWN = 15
REGIONS_SHOWN = 15
EDGES_SHOWN = 10
NODES_SHOWN = 60
LIKELY = 0.95


def show(config: dict[str, Any], result: Any, map_: Map | None) -> None:
    """`result` is the record of the analysis that `config` names."""
    match config["kind"]:
        case "scan":
            show_scan(result, map_)
        case "replay":
            show_replay(result)
        case "nowcast":
            show_nowcast(result, map_, config["interval"])
        case "knox_test":
            show_knox_test(result)
        case "risk_map":
            assert map_ is not None
            show_risk_map(result, map_, config["threshold"])
        case "context_tree":
            show_context_tree(result)
        case _:
            show_evaluation(result)


def _number(value: object, form: str) -> str:
    return "-" if value is None else format(value, form)


def show_scan(result: ScanResult, map_: Map | None) -> None:
    out, study, clusters = console(), result["study"], result["clusters"]
    out.print(
        f"{study['cases']:,} cases in {study['regions']:,} regions, "
        f"from {study['start']} to {study['end']}."
    )
    parts = [(f" of {one['name']}", one.get("trend_percent")) for one in study.get("data_sets", ())]
    for whose, percent in [("", study.get("trend_percent")), *parts]:
        if percent is not None:
            out.print(Text(printable(f"Adjusted for a trend{whose} of {percent:+,.6g}% a year.")))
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
        figures = (_number(cluster.get(key), form) for key, form in columns.values())
        where = names(cluster["regions"], map_)
        shown.add_row(*map(Text, [cluster["start"], cluster["end"], *figures, where]))
    out.print(shown)
    if "data_sets" in clusters[0]:
        _show_data_sets(clusters[:CLUSTERS_SHOWN])
    if "cells" in clusters[0]:
        _show_cells("The first cluster", clusters[0]["cells"])
    if "agreement" in result:
        _show_cells("Cells on which the three searches agree", result["agreement"]["cells"])


def _show_data_sets(clusters: list[ScanCluster]) -> None:
    shown = table("By data set", ">cluster", "data set", ">cases", ">expected", ">statistic")
    for number, cluster in enumerate(clusters, 1):
        for one in cluster["data_sets"]:
            figures = f"{one['observed']:,}", f"{one['expected']:,.2f}", f"{one['statistic']:.6f}"
            shown.add_row(*map(Text, [str(number), printable(one["name"]), *figures]))
    console().print(shown)


def _show_cells(title: str, cells: dict[str, list[str]]) -> None:
    if not cells:
        console().print(f"{title}: none.")
        return
    shown = table(title, "period", "regions")
    shown.min_width = len(title)
    for period, regions in cells.items():
        shown.add_row(Text(period), Text(", ".join(regions)))
    console().print(shown)


def show_knox_test(result: KnoxTestResult) -> None:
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
            tails = (_number(p, ".3g") for p in (event["p_value"], event["hypergeometric_p_value"]))
            shown.add_row(
                Text(event["id"]), str(event["observed"]), f"{event['expected']:.2f}", *tails
            )
        out.print(shown)


def show_risk_map(result: RiskMapResult, map_: Map, threshold: float) -> None:
    out, study, checks = console(), result["study"], result["diagnostics"]
    ranked = sorted(result["regions"], key=lambda region: (-region["exceedance"], -region["lower"]))
    raised = sum(region["exceedance"] >= LIKELY for region in ranked)
    out.print(
        f"{study['cases']:,} cases in {study['regions']:,} regions, from {study['start']} to "
        f"{study['end']}. In {raised:,} of them the relative risk is above {threshold:g} with a "
        f"probability of {LIKELY} or more."
    )
    headings = ">cases", ">expected", ">risk", ">95% interval", f">P(above {threshold:g})", "region"
    shown = table("\nThe most surely raised (--json gives every region)", *headings)
    for region in ranked[:REGIONS_SHOWN]:
        shown.add_row(
            f"{region['observed']:,}",
            f"{region['expected']:,.1f}",
            f"{region['relative_risk']:.2f}",
            f"{region['lower']:.2f} to {region['upper']:.2f}",
            f"{region['exceedance']:.3f}",
            Text(map_.name(region["region"])),
        )
    out.print(shown)
    if result["model"] == "stochastic":
        # Borders that are in every graph would fill the list, and say nothing.
        edges = [e for e in result["edges"] if e["probability"] < 1 or not e["adjacent"]]
        shown = table("The likeliest edges", ">probability", "share a border", "regions")
        for edge in edges[:EDGES_SHOWN]:
            ends = Text(f"{map_.name(edge['a'])} and {map_.name(edge['b'])}")
            shown.add_row(f"{edge['probability']:.2f}", "yes" if edge["adjacent"] else "no", ends)
        out.print(shown if edges else "No edge other than a border is likely.")
    if hubs := result["hubs"][:EDGES_SHOWN]:
        listed = (f"{map_.name(hub['region'])} ({hub['probability']:.2f})" for hub in hubs)
        out.print(Text(f"The likeliest hubs: {', '.join(listed)}."))
    if islands := result["islands"]:
        listed = (map_.name(region) for region in islands[:EDGES_SHOWN])
        out.print(Text(f"Regions with no neighbour ({len(islands):,}): {', '.join(listed)}."))
    out.print(
        f"The {result['model']} model has a DIC of {result['dic']['value']:,.1f}. R-hat is at most "
        f"{checks['r_hat']:.3f}, and the effective sample size at least "
        f"{checks['effective_size']:,.0f}."
    )


def show_context_tree(result: ContextTreeResult) -> None:
    out, study = console(), result["study"]
    out.print(
        f"{study['rows']} rows by {study['columns']} columns of cells with side {study['cell']:g}; "
        f"{study['occupied']:,} are occupied. {_dependence(result)}"
    )
    _show_tree("The whole lattice", result)
    if len(result["regions"]) == 1:
        out.print("One region: the lattice was not split.")
        return
    for label, region in enumerate(result["regions"]):
        out.print(f"Region {label} has {region['tree'][0]['cells']:,} cells. {_dependence(region)}")
        _show_tree(f"Region {label}", region)
    step = -(-study["columns"] // 60)
    out.print("The regions, north first (--json gives every cell):")
    out.print("\n".join(row[::step] for row in result["labels"][:: 2 * step]))


def _dependence(fitted: FittedTree) -> str:
    order, distance = fitted["dependence"]["order"], fitted["dependence"]["distance"]
    if not order:
        return "Cells do not appear to depend on each other."
    return (
        f"Dependence reaches frame {order}, a distance of {distance:g}: a guide to a Knox radius."
    )


def _show_tree(title: str, fitted: FittedTree) -> None:
    nodes = fitted["tree"]
    title = f"\n{title}: {fitted['contexts']:,} contexts"
    if len(nodes) > NODES_SHOWN:
        nodes = [node for node in nodes if len(node["counts"]) <= 1]
        title += "; here the first frame (--json gives all)"
    shown = table(title, ">cells", ">P(occupied)", "occupied in each frame")
    for node in nodes:
        counts = ", ".join(map(str, node["counts"])) or "any"
        indented = "  " * len(node["counts"]) + counts + ("" if node["leaf"] else ", ...")
        shown.add_row(f"{node['cells']:,}", f"{node['probability']:.3f}", indented)
    console().print(shown)


def show_replay(result: ReplayResult) -> None:
    out = console()
    out.print(
        f"From {result['start']} to {result['end']}: {result['alarms_per_year']:g} alarms a year, "
        f"with {result['share_exceeding']:.1%} of steps above the threshold, and "
        f"{result['signals']:,} signals held back."
    )
    show_alarms(result["alarms"])
    for title, key, rows in (
        ("At fixed thresholds", "value", result["thresholds"]),
        ("With other budgets", "budget", result["budgets"]),
    ):
        shown = table(title, f">{key}", ">alarms", ">a year", ">steps above")
        for row in rows:
            rate, share = f"{row['alarms_per_year']:.1f}", f"{row['share_exceeding']:.1%}"
            shown.add_row(f"{row.get(key):.10g}", f"{row['alarms']:,}", rate, share)
        if rows:
            out.print(shown)


def show_evaluation(result: EvaluationResult) -> None:
    monitors = result["monitors"]
    kinds = (
        f">{n}: {monitor['config']['detector']['kind']}" for n, monitor in enumerate(monitors, 1)
    )
    measures = table("Evaluation (± one standard error; times are in periods)", "measure", *kinds)
    for key in monitors[0]:
        if key != "config":
            measures.add_row(key.replace("_", " "), *(_figure(m.get(key)) for m in monitors))
    background = result["background"]
    dispersion = f"{background['dispersion']:.3g}" if background["dispersion"] else "none (Poisson)"
    out = console()
    out.print(measures)
    out.print(
        f"Simulated: {background['cases_per_period']:,.1f} cases a period, dispersion {dispersion}."
    )


def _figure(figure: object) -> str:
    if isinstance(figure, dict):
        digits = 0 if figure["value"] >= 20 else 2
        return f"{figure['value']:.{digits}f} ± {figure['standard_error']:.{digits}f}"
    return "-" if figure is None else f"{figure:.4g}"
