"""Following the plan of a source's earlier files."""

from collections.abc import Sequence

from app.intake.applying.melting import HEADINGS
from app.intake.headings import bare
from app.intake.problems import column_names
from app.intake.proposing.cases import marks_non_cases
from app.intake.proposing.draft import Draft
from app.intake.questions import answer
from core.streams.column_mapping import ColumnMapping

_OF_ONE_FILE = dict.fromkeys(("replace", "split", "year", "distant", "preset"))
_CHANGED = "changed_layout"


def _lacking(draft: Draft, plan: ColumnMapping) -> list[str]:
    """Its columns that the table lacks, and that the request has not named anew."""
    fields = plan.columns.keys() - draft.given.columns.keys()
    names = [name for field in sorted(fields) for name in plan.names(field)]
    names += [name for name in plan.other_columns() if name not in (*plan.ignore, HEADINGS)]
    return [name for name in names if not draft.table.named(name)]


def follow(draft: Draft, pinned: Sequence[ColumnMapping]) -> list[str]:
    """Take up the latest plan that fits. If none does, returns the columns that have gone."""
    if draft.has_own_names and draft.table.is_json:
        return []
    if fitting := next((plan for plan in pinned if not _lacking(draft, plan)), None):
        given, draft.pinned = draft.given, fitting
        # What a request says of a column takes the place of all that was said of it before.
        named = set(map(bare, given.other_columns()))
        kept = {
            option: {n: v for n, v in getattr(fitting, option).items() if bare(n) not in named}
            for option in ("where", "where_not", "seen")
        }
        draft.plan = given.over(fitting.model_copy(update=kept))
        return []
    return _lacking(draft, pinned[0]) if pinned else []


def _is_of_a_program(draft: Draft) -> bool:
    """JSON with the API's own names, whatever other keys it has. It is no later file of a table."""
    plan = draft.plan
    return draft.table.is_json and all(plan.names(field) in ([field], []) for field in plan.columns)


def ask_if_changed(draft: Draft, gone: list[str]) -> None:
    if gone and not (draft.has_own_names or draft.questions or _is_of_a_program(draft)):
        plan = draft.plan
        read = ", ".join(
            f"{field} from {column_names(names)}"
            for field in plan.columns
            if (names := plan.names(field))
        )
        draft.ask(
            _CHANGED,
            f"this source's earlier files had {column_names(gone)}, and this one has not. It "
            f"would be read with {read}",
            answer("Read it so", f"accept={_CHANGED}"),
        )


def has_new_rules(draft: Draft) -> bool:
    """Whether it chooses rows otherwise than earlier files did, beyond naming further values."""
    stored = draft.target.stream.mapping
    earlier = (plan for plan in (stored, draft.pinned) if plan)
    known = {(bare(n), w): {*values} for plan in earlier for n, values, w in plan.conditions()}
    rules = {
        (bare(name), is_wanted): {*values}
        for name, values, is_wanted in draft.plan.conditions()
        if is_wanted or not marks_non_cases(name, values)
    }
    return not all(rule in known and known[rule] <= values for rule, values in rules.items())


def of(draft: Draft) -> ColumnMapping | None:
    """What the stream's own mapping says is left out, so that a change to it holds."""
    is_unanswered = draft.plan.model_dump(exclude_defaults=True).keys() <= {"columns"}
    if (draft.has_own_names and draft.table.is_json) or (_is_of_a_program(draft) and is_unanswered):
        return None
    plan, stored = draft.plan, draft.target.stream.mapping
    update: dict[str, object] = {
        **_OF_ONE_FILE,
        "accept": [c for c in plan.accept if c not in _ONCE],
    }
    if draft.is_of_new_cases:
        update["cumulative"] = False
    for name, value in stored.filled() if stored else ():
        if isinstance(value, dict):
            update[name] = {k: v for k, v in getattr(plan, name).items() if value.get(k) != v}
        elif value and value == getattr(plan, name):
            update[name] = type(value)() if isinstance(value, list) else None
    return plan.model_copy(update=update)


_ONCE = (_CHANGED, "one_page", "unread_columns")
"""Doubts that are about one file, and are asked again of the next."""
