"""A plan, applied: recode, unpivot, choose rows, and type what is left."""

from dataclasses import replace

import polars as pl

from app.intake.applying import choosing, counts, events, melting, moments, periods
from app.intake.applying.observations import Observations, Target
from app.intake.problems import InputError
from app.intake.rows.fields import Fields
from app.intake.table import Table
from core.streams.column_mapping import ColumnMapping

_SHOWN = ColumnMapping.model_fields.keys() - {"columns", "retracted_when", "encoding", "sheet"}


def laid_out(table: Table, plan: ColumnMapping, target: Target) -> tuple[Table, ColumnMapping]:
    """With one row for each observation, and the plan of that table."""
    if target.stream.kind == "events" and (name := plan.only_for_counts()):
        raise InputError.single(f"`{name}` needs a stream of counts", field=name)
    table = choosing.recoded(table, plan)
    return melting.melted(table, plan, target) if plan.across else (table, plan)


def apply(table: Table, plan: ColumnMapping, target: Target) -> Observations:
    whole, plan = laid_out(table, plan, target)
    return of_chosen(whole, choosing.chosen(whole, plan), plan, target)


def of_chosen(
    whole: Table, chosen: pl.Series | None, plan: ColumnMapping, target: Target
) -> Observations:
    """Of a table that is `laid_out`, and a flag for each row to read. None reads all."""
    fields = Fields(whole if chosen is None else whole.take(chosen), plan)
    found = (events.read if target.stream.kind == "events" else counts.read)(fields, target)
    if not (found.received or len(whole)):
        found.warnings.append("there are no rows")
    found.received += len(whole) - len(fields)
    found.filtered += len(whole) - len(fields)
    choices = {
        name: value for name, value in plan if name in _SHOWN and value not in (None, {}, [])
    }
    found.how = choices | found.how
    # A single JSON row is a correction, whatever the stream's mapping says of its files.
    is_single = whole.is_json and len(whole) == 1
    found.replaces = bool((whole.reading.asked or plan).replace or (plan.replace and not is_single))
    if found.replaces:
        _scope(found, None if chosen is None else Fields(whole, plan), target)
    else:
        found.how.pop("replace", None)
    if chosen is not None and found.has_own_ids and found.kind == "events":
        left_out = events.keys(Fields(whole.take(~chosen), plan), target)
        earlier = [] if found.passed_over is None else [found.passed_over]
        found.passed_over = pl.concat([left_out, *earlier])
    return found


def _scope(found: Observations, whole: Fields | None, target: Target) -> None:
    """The file speaks for its dates and sources, with the rows of other diseases or places."""
    stream, is_counts = target.stream, found.kind == "counts"
    field = "period" if is_counts else "time"
    times, sources = found.frame[field], found.frame["source"]
    if whole:
        plan = whole.mapping
        deciding = {
            whole.table.named(name) for name in (*plan.where, *plan.where_not, plan.split) if name
        }
        # A total that only gave the level is not to be replaced by nothing.
        if deciding.isdisjoint(whole.columns(field)) and not (plan.cumulative and found.rows):
            whole.mapping = plan.model_copy(update={"cumulative": None})
            times = periods.read(whole, target) if is_counts else moments.read(whole, target)
            times = times.filter(whole.is_good)
        if target.source is None and deciding.isdisjoint(whole.columns("source")):
            sources = events.sources(whole, replace(target, source=None))
    if len(times := times.drop_nulls().sort()):
        found.span = (
            (stream.time_at(times[0]), stream.time_at(times[-1]))
            if is_counts
            else (times[0], times[-1])
        )
    found.sources = set(sources.unique())
