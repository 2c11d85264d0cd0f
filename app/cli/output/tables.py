"""Results as tables for a terminal. Cells are `Text`, so that a name is never read as markup."""

from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from core.geography.maps import Map
from core.results.alarms import FoundAlarm
from core.results.sentences import among, place
from core.results.steps import Step

if TYPE_CHECKING:
    from core.monitors.one_pass import RunResult

STEPS_SHOWN = 40


def table(title: str, *headings: str) -> Table:
    """A heading that starts with `>` is for numbers."""
    found = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        numeric = heading.startswith(">")
        found.add_column(
            heading.lstrip(">"),
            justify="right" if numeric else "left",
            no_wrap=numeric or heading != headings[-1],
        )
    return found


def console() -> Console:
    found = Console(highlight=False)
    return found if found.is_terminal else Console(highlight=False, width=140)


def show_outcome(outcome: "RunResult", map_: Map | None) -> None:
    out, timeline = console(), outcome.timeline
    title = f"Timeline: {len(timeline):,} steps"
    if len(timeline) > STEPS_SHOWN:
        exceeding = [item for item in timeline[:-5] if item["exceeded"]]
        timeline = exceeding[5 - STEPS_SHOWN :] + timeline[-5:]
        title += "; here the last five, and the latest that exceed (--json gives all)"
    headings = ["step", ">statistic", ">threshold", "", ">cases", ">expected", "cluster"]
    if has_probability := any("probability" in item for item in timeline):
        headings.insert(1, ">probability")
    steps = table(title, *headings)
    for item in timeline:
        cells = _cells(item, map_)
        if has_probability:
            cells.insert(1, f"{item['probability']:.3f}" if "probability" in item else "")
        steps.add_row(*map(Text, cells), style="bold red" if item["exceeded"] else "")
    out.print(steps)
    show_alarms(outcome.alarms)


def show_alarms(alarms: list[FoundAlarm]) -> None:
    if not alarms:
        console().print("No alarms.")
        return
    shown = table(f"Alarms: {len(alarms):,}", "state", "first", "last", ">rarity, days", "summary")
    for alarm in alarms:
        cells = [alarm["state"], alarm["first_step"], alarm["last_step"]]
        cells += [f"{alarm['rarity_days']:,.0f}", alarm["summary"]]
        shown.add_row(*(Text(str(cell)) for cell in cells))
    console().print(shown)


def _cells(item: Step, map_: Map | None) -> list[str]:
    step = f"{item['step']} {item.get('time', '')[:10]}".strip()
    if item["statistic"] is None:
        return [step, "", "", "", "", "", "warming up"]
    cells = [step, f"{item['statistic']:.3f}", f"{item['threshold']:.5g}", "!" * item["exceeded"]]
    for cluster in item["clusters"][:1]:
        where = " ".join(
            filter(None, [among(cluster), place(cluster, map_), "since", cluster["start"]])
        )
        if "upper_bound" in cluster:
            where += f", upper bound {cluster['upper_bound']:,.1f}"
        expected = "" if "case_limit" in cluster else f"{cluster['expected']:,.1f}"
        cells += [f"{cluster['observed']:,}", expected, where]
    return cells
