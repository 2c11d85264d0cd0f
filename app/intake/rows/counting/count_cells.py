"""The column of counts, with the marks that agencies print in place of a number."""

from app.intake.headings import LAST_RESORTS, RUNNING_TOTALS
from app.intake.packed import Packed
from app.intake.problems import code, counted
from app.intake.rows.fields import Fields
from app.intake.table import ABSENT
from app.intake.values import marks, scalars
from core.streams.column_mapping import Unknown

_NEW = ("new_cases", "casos_novos")


def find(fields: Fields) -> None:
    """Under names that are not the usual ones, or that of a running total."""
    if fields.is_mapped("count"):
        return
    name, cumulative = fields.column("count"), fields.mapping.cumulative
    running = next(filter(None, map(fields.named, RUNNING_TOTALS)), None)
    if cumulative and name in map(fields.named, _NEW):
        running = running or fields.named("cases") or fields.named("casos")
    if cumulative and running:
        fields.assign("count", running)
    elif name is None and (
        other := next(filter(None, map(fields.named, LAST_RESORTS["count"])), 0)
    ):
        fields.assign("count", str(other))
    elif name is None and (running or fields.column("period")) and not fields.table.is_json:
        advice = "; if each group has a column, give across=stratum"
        if running:
            advice = f"; if {code(running)} is a running total, give cumulative=true{advice}"
        fields.refuse_without("count", advice)


def read(fields: Fields) -> Packed[int | None]:
    """None for a cell that is missing, or bad. Negative counts are left to be settled."""
    mapping, is_wide = fields.mapping, "across" in fields.how
    dash = mapping.dash or ("zero" if is_wide and not mapping.cumulative else mapping.suppressed)
    seen: dict[str, Unknown] = {}

    def check(value: object) -> int:
        if mapping.suppressed and marks.is_suppressed(scalars.shown(value).removesuffix(".0")):
            raise ValueError("must be a number")  # such as -999
        if (number := scalars.number(value)) < 0:
            return -scalars.count(-number)
        return scalars.count(value)

    def mark(text: str, error: ValueError) -> int | None:
        if marks.is_dash(text):
            option, choice = "dash", dash
        elif marks.is_suppressed(text) and text.strip().casefold() not in scalars.NOT_AVAILABLE:
            option, choice = "suppressed", mapping.suppressed
        else:
            raise error
        if choice is None:
            what = "a dash" if option == "dash" else "a mark for a count that is not given"
            raise ValueError(
                f"must be a number, but is {what}; give {option}=missing or {option}=zero"
            )
        seen[option] = choice
        return 0 if choice == "zero" else None

    raw = fields.raw("count")
    if raw is not None and (mapping.blank or (is_wide and _blank_in_wide(fields))) == "zero":
        seen |= {"blank": "zero"} if not all(map(scalars.shown, raw)) else {}
        fields.derive("count", (v if v is ABSENT or scalars.shown(v) else 0 for v in raw))
    cases = fields.numbers("count", check, nullable=True, otherwise=mark)
    fields.how |= seen
    for option, choice in seen.items():
        if option != "suppressed" and getattr(mapping, option) is None:
            other = "missing" if choice == "zero" else "zero"
            fields.warnings.append(f"each {option} was read as {choice}; see {option}={other}")
    return cases


def _blank_in_wide(fields: Fields) -> Unknown:
    """A table that never prints a zero leaves its zeros blank."""
    whole = fields.table.whole or fields.table
    if "blank" not in whole.findings:
        cells = map(scalars.shown, whole.columns[fields.columns("count")[0]])
        has_zeros = any(cell == "0" or (len(cell) == 1 and marks.is_dash(cell)) for cell in cells)
        whole.findings["blank"] = "missing" if has_zeros else "zero"
    return "missing" if fields.mapping.cumulative else whole.findings["blank"]


def set_aside_empty(fields: Fields, cases: Packed[int | None]) -> None:
    """A wide table has its week 53, its weeks to come and its unknown region even when empty."""
    if "across" in fields.how and 1 in (bad := fields.bad()):
        raw = fields.table.columns[fields.columns("count")[0]]
        cells = enumerate(zip(bad, cases, raw, strict=True))
        empty = [n for n, (is_bad, c, v) in cells if is_bad and (c == 0 or not scalars.shown(v))]
        if len(empty) < len(fields):
            fields.set_aside(empty, "with no cases, in periods or regions that the stream lacks")


def settle_negatives(fields: Fields, cases: Packed[int | None]) -> Packed[int | None]:
    """Refuse them, or take them as 0."""
    if all(min(filter(None, part), default=0) >= 0 for part in cases.parts()):
        return cases
    places = [place for place, count in enumerate(cases) if count and count < 0]
    if fields.mapping.negatives == "zero":
        fields.warnings.append(f"{counted(len(places), 'negative count')} taken as 0")
        return Packed(count and max(count, 0) for count in cases)
    for place in places:
        fields.reject(place, "count", scalars.NEGATIVE)
    return cases
