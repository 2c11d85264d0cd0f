"""Which rows are cases: columns that name a status or a disease, and rules that choose rows."""

import re

import polars as pl

from app.intake.applying.choosing import comparable
from app.intake.applying.observations import Observations, may_repeat
from app.intake.headings import bare
from app.intake.problems import code, column_name, counted
from app.intake.proposing.columns import FEW, can_be_named, values_of
from app.intake.proposing.draft import Draft
from app.intake.questions import Answer, answer
from app.intake.rows.fields import shown
from app.intake.values import marks, scalars

_OF_DISEASES = re.compile(
    r"disease|pathogen|^condition$|organism|syndrome|agravo|doenca|enfermedad|evento|krankheit"
    r"|erreger|maladie|malattia|ziekte|sjukdom|^diagnos(is|e|tico)$|^icd(10)?(code)?$|^cid(10)?$"
    r"|indicator|measure|metric|indicador|indikator|^dx$|^variable$|^label$|疾病|病名"
)
_OF_STATUSES = re.compile(
    r"classif|clasif|^e?statu[st]$|situacao|result|confirmed.*prob|dictamen|^fall(def|kat)"
    r"|(cas[eo]?|fall)(de|do|du|of)?(e?statu[st]|estado|categor)|(statu[st]|estado)(de|del|do|du|of)?cas"
)
_OF_DELETIONS = re.compile(
    r"^(is)?(deleted|voided|removed|duplicate|cancell?ed|excluido|inactive)$"
)
_NO_CASE = re.compile(
    r"(not? ?a?|non|kein|pas un) ?(case|caso|fall|cas)|discard|descart|ruled out|exclu[di]|delet"
    r"|denotif|cancel|duplic|reject|revoked|withdrawn|void|re ?positive"
)
_FLAG = re.compile(r"\d?\d?|y(es)?|no?|si|sim|nao|true|false")
_NEGATIVE = re.compile(r"negati|not detected|nao reagente")


def deciding_columns(draft: Draft) -> None:
    """A stream is the cases of one disease, so a file of several is seldom meant for it whole."""
    fields = draft.chosen()
    is_cases = draft.target.stream.kind == "events"
    for name in draft.free():
        if name not in fields.table.columns:
            continue
        plain = bare(name)
        is_named = (
            _OF_DISEASES.search(plain) or _OF_STATUSES.search(plain) or _OF_DELETIONS.search(plain)
        )
        if not (is_named or (is_cases and draft.sample(name).n_unique() <= FEW)):
            continue
        values = values_of(fields.table.columns[name])
        if _OF_DISEASES.search(plain) and _is_yes_or_no(plain, values):
            continue
        if _OF_DISEASES.search(plain):
            _ask_of_diseases(draft, name, values)
        elif is_cases and len(values) <= FEW:
            _ask_of_status(draft, name, values)
        if draft.questions:
            fields = draft.chosen()


def marks_non_cases(name: str, values: list[str]) -> bool:
    """Whether leaving out these values is about who is a case, and not about a part of a file."""
    is_named = _OF_STATUSES.search(bare(name)) or _OF_DELETIONS.search(bare(name))
    return bool(is_named) or all(_NO_CASE.match(comparable(value)) for value in values)


def _is_yes_or_no(plain: str, values: list[str]) -> bool:
    """As of a patient's other conditions: `kidney_disease`, with 1, 2 and 9."""
    is_kind = _OF_DISEASES.fullmatch(re.sub(r"cod(e|igo)?|^id|id$|type|tipo|name", "", plain))
    return not is_kind and len(values) <= 4 and all(_FLAG.fullmatch(comparable(v)) for v in values)


def _each(name: str, values: list[str]) -> list[Answer]:
    """One answer for each value, however it is spelt."""
    different = {comparable(v): v for v in reversed(values[:FEW]) if v and can_be_named(v)}
    named = [value for value in values if value in different.values()]
    return [answer(f"Only {value}", f"where={name}={value}") for value in named]


def _ask_of_diseases(draft: Draft, name: str, values: list[str]) -> None:
    if len({comparable(v) for v in values if not (scalars.is_blank(v) or marks.is_total(v))}) > 1:
        draft.ask(
            "several_diseases",
            f"{column_name(name)} has several values, and a stream is one measure of one disease",
            *_each(name, values),
            answer("A stream for each", f"split={name}"),
            answer("All of them together", f"ignore={name}"),
        )


def _ask_of_status(draft: Draft, name: str, values: list[str]) -> None:
    plain, given = bare(name), [v for v in values if not scalars.is_blank(v) and can_be_named(v)]
    is_status = bool(_OF_STATUSES.search(plain))
    excluded = [
        value
        for value in given
        if _NO_CASE.match(comparable(value))
        or (is_status and (_NO_CASE.search(text := comparable(value)) or _NEGATIVE.search(text)))
        or (_OF_DELETIONS.search(plain) and scalars.is_true(value))
    ]
    # Codes do not say what they mean.
    is_coded = is_status and len(given) > 1 and plain != "status" and all(map(str.isdigit, given))
    if excluded or is_coded:
        others = [f"where={name}!={value}" for value in excluded]
        codes = given if is_coded and len(given) > 2 else []
        draft.ask(
            "not_cases",
            f"{column_name(name)} has values that may mark rows which are no cases",
            *[answer(f"Leave out {', '.join(excluded)}", *others)] * bool(excluded),
            answer("Every row is a case", f"ignore={name}"),
            *_each(name, [value for value in given if value not in excluded]),
            *(answer(f"Leave out {value}", f"where={name}!={value}") for value in codes),
        )


def rules(draft: Draft) -> None:
    """A rule that matches nothing, and a new value under a rule that an earlier file settled."""
    table, asked, seen = (
        draft.table,
        draft.table.reading.asked or draft.given,
        dict(draft.plan.seen),
    )
    for rule, named, is_wanted in list(draft.plan.conditions()):
        if not (name := table.named(rule)) or not len(table):
            continue
        values = values_of(table.columns[name])
        present = set(map(comparable, table.columns[name].unique()))
        is_new = draft.pinned is None or rule not in draft.pinned.other_columns()
        absent = [value for value in named if comparable(value) not in present]
        if absent and is_new and rule in (*asked.where, *asked.where_not):
            said = f"no row has {', '.join(map(code, absent[:3]))} in {column_name(name)}"
            if is_wanted and absent == named:
                draft.ask(
                    "no_match",
                    f"{said}; is `where` misspelt?",
                    answer("It is meant", "accept=no_match"),
                )
            else:
                draft.warnings.append(f"{said}; is `where` misspelt?")
        if len(values) > FEW or _OF_DISEASES.search(bare(name)):
            continue
        known = {*map(comparable, [*seen.get(rule, values), *named])}
        if new := [v for v in values if comparable(v) not in known and can_be_named(v)]:
            sign = "=" if is_wanted else "!="
            same, wider = ([f"where={rule}{sign}{v}" for v in its] for its in (named, named + new))
            draft.ask(
                "new_value",
                f"{column_name(name)} decides which rows are cases, and now also has "
                f"{', '.join(map(code, new))}",
                answer("Count those rows", *(wider if is_wanted else same)),
                answer("Leave them out", *(same if is_wanted else wider)),
            )
        seen[rule] = sorted({*seen.get(rule, ()), *filter(can_be_named, values)})[:100]
    draft.settle(seen={name: values for name, values in seen.items() if values})


def definition(draft: Draft) -> None:
    """It chooses among hospital messages, so a table would bring in every visit."""
    defined = draft.target.stream.case_definition
    if not defined or draft.plan.where or draft.table.is_json:
        return
    wanted, answers = tuple(bare(one) for one in defined.icd10), []
    for name in draft.free() if wanted else ():
        codes = shown(draft.table.columns[name]).unique().sort().head(10_000)
        if found := [one for one in codes if len(one) < 9 and bare(one).startswith(wanted)]:
            options = (f"where={name}={one}" for one in found[:100])
            answers.append(answer(f"Those whose {column_name(name)} meets it", *options))
    draft.ask(
        "case_definition",
        "the stream has a `case_definition`, which a table's rows have not been checked against",
        *answers,
        answer("Every row is a case", "accept=case_definition"),
    )


def shared_ids(draft: Draft, found: Observations) -> None:
    """Rows of one id and report date that are not the same case."""
    frame, report = found.frame, ["source", "id", "reported_at"]
    if draft.plan.repeats or not found.has_own_ids:
        return
    frame = frame.filter(may_repeat(frame["id"]), ~pl.col("retracted"))
    cases = frame.unique([*report, "time", "x", "y", "region"])
    if again := len(cases) - cases.n_unique(report):
        ids = [
            f"column=id={name}" for name in (*draft.plan.names("id"), *draft.plan.names("time")[:1])
        ]
        places = [f"column=id={name}" for name in draft.plan.names("region")]
        draft.ask(
            "shared_ids",
            f"{counted(again, 'row has', 'rows have')} the id of another row, with another date "
            "or place",
            answer("They are different cases", *ids, *places),
            answer("A later row corrects an earlier one", "repeats=last"),
            answer("The column is no id", "column=id="),
        )
