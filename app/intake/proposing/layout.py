"""The shape of a table: a known export, the documented names, and headings that run across."""

import re

from app.intake.applying import melting
from app.intake.headings import LAST_RESORTS, RUNNING_TOTALS, part_of_period, unaccented
from app.intake.problems import column_names
from app.intake.proposing import dates, places
from app.intake.proposing.draft import Draft
from app.intake.questions import Question, answer
from app.intake.rows.fields import shown
from app.intake.rows.regions import matched
from app.intake.values import groups, marks
from core.streams.column_mapping import PRESETS, Axis

_BY_NAME = {
    "counts": ("stratum", "source", "reported_at", "expected", "population"),
    "events": ("id", "lat", "lon", "x", "y", "stratum", "source", "reported_at", "retracted"),
}
_UNKNOWN = re.compile(r"unk|unbek|ign|branco|descon|missing|not stated|other")
_OF_OTHER_MEASURES = re.compile(r"death|obito|muerte|tod|rate|incid|inzid|test|recover")
_EXPOSURE = re.compile(
    r"(household|home|family|funeral|burial|market|travel|imported|abroad|(close )?contact|food"
    r"|water|restaurant|wedding|party|church|animal|nosocomial|unknown|under investigation"
    r"|(locally|community)[ -]acquired|autoctone|importado|domicil\w+)"
    r"([ -]?(borne|related|contact|exposure|transmission))?"
)
_LINK = re.compile(r"https?://.*")


def sheet(draft: Draft) -> None:
    if names := draft.table.sheets:
        answers = [answer(f"The sheet {name}", f"sheet={name}") for name in names]
        detail = "several sheets hold a table; to store more than one, send the file once for each"
        draft.questions.append(Question("sheet", detail, answers))


def preset(draft: Draft) -> None:
    for name, usual in PRESETS.items():
        is_export = all(draft.table.named(usual.names(field)[0]) for field in ("time", "region"))
        if is_export and not (draft.plan.preset or draft.is_settled("region")):
            has_ids = all(map(draft.table.named, usual.names("id")))
            draft.ask(
                "preset",
                f"these are the columns of {name.upper()}'s export",
                answer(
                    "By onset and residence, without discarded cases",
                    f"preset={name}",
                    *["column=id="] * (not has_ids),
                ),
            )
    if draft.plan.preset and not draft.column("id") and draft.plan.names("id"):
        draft.ask(
            "no_ids",
            f"the id is made of {column_names(draft.plan.names('id'))}, which are not all there",
            answer("The list has no ids", "column=id="),
        )


def by_name(draft: Draft) -> None:
    """The fields that a table need not have are read only under their documented names."""
    for field in _BY_NAME[draft.target.stream.kind]:
        if not draft.is_settled(field) and (name := draft.usual(field)):
            draft.assign(field, name)


def source(draft: Draft) -> None:
    """The source is part of a key, so a row whose `source` is filled in later would count twice.

    Links to where a figure was published never name a sender, and in a line list nor do exposures.
    """
    name, is_cases = draft.column("source"), draft.target.stream.kind == "events"
    if not name or "source" in draft.given.columns or draft.pinned or draft.table.is_json:
        return
    values = set(shown(draft.table.columns[name].unique().head(10_000))) - {""}
    patterns = (_LINK, _EXPOSURE) if is_cases else (_LINK,) if draft.plan.cumulative else ()
    plain = [text for text in map(unaccented, values) if text != "unknown"]
    others = sum(any(pattern.fullmatch(text) for pattern in patterns) for text in plain)
    # A stream that has these as its sources already would get every row a second time.
    if others and 2 * others >= len(plain) and values.isdisjoint(draft.target.held.sources()):
        draft.assign("source")
        draft.warnings.append(
            "`source` seems to say where the infection or the figure came from, so it was not read "
            "as the sender; column=source=source reads it so, and column=source= never does"
        )


def doubts(draft: Draft) -> None:
    """Those that the file's format has raised."""
    for code, detail in draft.table.doubts.items():
        draft.ask(code, detail, answer("Take it as it is", f"accept={code}"))


def wide(draft: Draft) -> None:
    if draft.plan.across is None:
        # Beside a column for each date, one such as `cases` can only be their sum.
        is_counted = draft.usual("count", *LAST_RESORTS["count"], *RUNNING_TOTALS)
        if draft.is_settled("count") or (is_counted and dates.named_period(draft)):
            return
        if (axis := _axis(draft)) is None:
            return
        draft.settle(across=axis)
    if draft.plan.across == "region" and not draft.is_settled("period"):
        _period_beside_regions(draft)
    elif draft.plan.across == "stratum":
        dates.period(draft)
        places.region(draft)
        _leave_other_figures(draft)
    else:
        places.region(draft)
    _ask_of_unread(draft)


def _across(draft: Draft, axis: Axis) -> dict[str, str]:
    return melting.across(draft.table, draft.plan.model_copy(update={"across": axis}), draft.target)


def _axis(draft: Draft) -> Axis | None:
    map_, spelt = draft.target.map, melting.free(draft.table, draft.plan)
    assert map_
    periods = {
        name: text for name, text in _across(draft, "period").items() if not groups.ages(text)
    }
    down = dates.named_period(draft)
    # Codes of regions can look like years, and ages like weeks. Then the periods run down.
    if periods and not (down and part_of_period(down) != "year"):
        others = [name for name in draft.free() if name not in periods]
        is_placed = draft.is_settled("region") or draft.usual("region")
        if (
            is_placed
            or places.fitting(draft, others)
            or not any(matched(text, map_) for text in periods.values())
        ):
            return "period"
    usual = draft.column("region") or draft.usual("region")
    has_regions = usual and any(matched(value, map_) for value in draft.sample(usual).unique())
    if not has_regions and any(matched(text, map_) for text in spelt.values()):
        return "region"
    return "stratum" if len(_groups(spelt)) > 1 else None


def _groups(spelt: dict[str, str]) -> list[str]:
    """Sexes beside ages hold the same cases."""
    ages = [name for name, text in spelt.items() if groups.ages(text)]
    return ages if len(ages) > 1 else [name for name, text in spelt.items() if groups.is_sex(text)]


def _period_beside_regions(draft: Draft) -> None:
    assert draft.target.map
    first, plan = next(iter(draft.table.columns), ""), draft.plan
    spelt = melting.free(draft.table, plan)
    # `SE` may be Sergipe or Sweden, and not the week.
    regions = [n for n, text in spelt.items() if n != first and matched(text, draft.target.map)]
    draft.settle(ignore=plan.ignore + regions)
    dates.period(draft, otherwise=first)
    draft.settle(ignore=plan.ignore)


def _leave_other_figures(draft: Draft) -> None:
    """Beside the groups, only a column such as `unknown` holds further cases."""
    if draft.given.across is None and draft.pinned is None:
        across = _across(draft, "stratum")
        named = _groups(across)
        others = [
            n for n, t in across.items() if n not in named and not _UNKNOWN.search(unaccented(t))
        ]
        draft.settle(ignore=draft.plan.ignore + others)


def _ask_of_unread(draft: Draft) -> None:
    """Columns that seem to hold cases too, but whose headings mean nothing."""
    table, axis = draft.table, draft.plan.across
    assert axis
    if not (across := _across(draft, axis)):
        return
    names = list(table.columns)
    within = set(names[min(map(names.index, across)) : max(map(names.index, across))])
    spelt = melting.free(table, draft.plan)
    rest = {
        n: text for n, text in spelt.items() if n not in across and not marks.may_be_total(text)
    }
    if unread := [
        name
        for name in melting.figures(table, rest)
        if (name in within or _UNKNOWN.search(name) or re.search(r"\d\d", name))
        and not _OF_OTHER_MEASURES.search(name)
        and shown(table.columns[name]).str.contains("^[1-9]").any()
    ]:
        draft.ask(
            "unread_columns",
            f"the numbers under {column_names(unread, 3)} would not be counted, since a heading "
            f"must name a {axis} and nothing else; if they are cases, correct the heading",
            answer("Leave them out", *(f"ignore={name}" for name in unread)),
        )
