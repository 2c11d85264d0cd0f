"""Hospital messages: every stored number is keyed, and statements gain versions and signs.

The caller gives the attribute `digest`: a function of the connection that returns the keyed
digest. It is called only if the first release has stored cases.
"""

import re
import secrets
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import sqlalchemy as sa
from alembic import context, op

revision = "0011"
down_revision = "0010"

AT_ONCE = 2000
DAY, BEFORE_ALL = 86_400_000_000, -(1 << 62)
UUID = re.compile(r"[0-9a-f]{12}4[0-9a-f]{3}[89ab][0-9a-f]{15}")
KEY = ("stream_id", "source", "id")
SAID = ("time", "x", "y", "region", "kept", "reported_at")


def _table(name: str, *columns: str, json: tuple[str, ...] = ()) -> sa.TableClause:
    return sa.table(name, *map(sa.column, columns), *(sa.column(n, sa.JSON) for n in json))


events = _table("events", *KEY, *SAID, "retracted")
statements = _table(
    "statements",
    *KEY,
    *SAID,
    "number",
    "stage",
    "arrival",
    "known_at",
    json=("identity", "version"),
)


def upgrade() -> None:
    op.add_column("statements", sa.Column("version", sa.JSON()))
    op.add_column("statements", sa.Column("known_at", sa.BigInteger()))
    connection = op.get_bind()
    if unkeyed := _unkeyed(connection):
        digest = context.config.attributes["digest"](connection)
        for stream_id, cases in unkeyed.items():
            _key_cases(connection, stream_id, cases, digest)
            _key_analyses(connection, stream_id, digest)
            _restart_monitors(connection, stream_id)
    op.drop_table("unkeyed_events")
    _complete_statements(connection)


def _unkeyed(connection: sa.Connection) -> dict[int, list[sa.Row[Any]]]:
    """By stream. A source whose ids are all UUIDs has posted rows, and may post them again."""
    listed = _table("unkeyed_events", *KEY)
    query = sa.select(events).join(listed, sa.and_(*(events.c[n] == listed.c[n] for n in KEY)))
    by_source, found = defaultdict(list), defaultdict[int, list[sa.Row[Any]]](list)
    for row in connection.execute(query):
        by_source[row.stream_id, row.source].append(row)
    for (stream_id, _), rows in by_source.items():
        if len(rows) < 3 or not all(UUID.fullmatch(row.id) for row in rows):
            found[stream_id] += rows
    return found


def _key_cases(
    connection: sa.Connection, stream_id: int, cases: list[Any], digest: Callable[[str], str]
) -> None:
    """Each id was a digest with no key, and becomes the keyed digest of that.

    A report's number is digested in the same two steps, so it still meets its case.
    """
    now = time.time_ns() // 1000
    for first in range(0, len(cases), AT_ONCE):
        part = {(case.source, digest(case.id)): case for case in cases[first : first + AT_ONCE]}
        renamed = [{"of": source, "old": c.id, "new": new} for (source, new), c in part.items()]
        for table in (events, _table("earlier_events", *KEY)):
            named = table.c.source == sa.bindparam("of"), table.c.id == sa.bindparam("old")
            change = sa.update(table).where(table.c.stream_id == stream_id, *named)
            connection.execute(change.values(id=sa.bindparam("new")), renamed)
        stated = [
            {name: getattr(case, name) for name in ("stream_id", "source", *SAID)}
            | (dict.fromkeys(SAID[:-1]) if case.retracted else {})
            | {"number": new, "id": new, "stage": 0, "arrival": now, "identity": [[], {}, "", []]}
            for (_, new), case in part.items()
        ]
        connection.execute(sa.insert(statements), stated)


def _key_analyses(connection: sa.Connection, stream_id: int, digest: Callable[[str], str]) -> None:
    """A local Knox test names its cases."""
    analyses = _table("analyses", "id", "stream_id", json=("result",))
    ours = sa.select(analyses.c.id).where(analyses.c.stream_id == stream_id)
    stated = sa.select(*statements.c["source", "id"]).where(statements.c.stream_id == stream_id)
    keys = {tuple(row) for row in connection.execute(stated)}
    for id_ in connection.scalars(ours).all():
        result = connection.scalar(sa.select(analyses.c.result).where(analyses.c.id == id_))
        if result and isinstance(result.get("local"), list):
            for case in result["local"]:
                if (case["source"], keyed := digest(case["id"])) in keys:
                    case["id"] = keyed
            connection.execute(
                sa.update(analyses).where(analyses.c.id == id_).values(result=result)
            )


def _restart_monitors(connection: sa.Connection, stream_id: int) -> None:
    """Point monitors take the cases of one moment in the order of their ids."""
    streams = _table("streams", "id", "etag", "version")
    ours = streams.c.id == stream_id
    version = connection.execute(sa.select(streams.c.version).where(ours)).scalar_one() + 1
    connection.execute(
        sa.update(streams).where(ours).values(version=version, etag=secrets.token_hex(12))
    )
    change = {"stream_id": stream_id, "version": version, "earliest": BEFORE_ALL}
    change["received_at"] = time.time_ns() // 1000
    connection.execute(sa.insert(_table("changes", *change)), change)


def _complete_statements(connection: sa.Connection) -> None:
    key = statements.c["stream_id", "number", "source", "id"]
    query = sa.select(statements).order_by(*key).limit(AT_ONCE)
    change = sa.update(statements).where(*(c == sa.bindparam(f"its_{c.name}") for c in key))
    naming = sa.text(
        "INSERT INTO statement_names VALUES (:stream, :name, :number) ON CONFLICT DO NOTHING"
    )
    rows = connection.execute(query).all()
    while rows:
        keys = [{f"its_{c.name}": getattr(row, c.name) for c in key} for row in rows]
        connection.execute(change, [k | _completed(r) for k, r in zip(keys, rows, strict=True)])
        if names := [
            {"stream": row.stream_id, "name": record, "number": row.number}
            for row in rows
            for record in row.identity[1].get("patient", ())
            if row.time is not None
        ]:
            connection.execute(naming, names)
        after = sa.tuple_(*key) > tuple(keys[-1].values())
        rows = connection.execute(query.where(after)).all()


def _completed(row: sa.Row[Any]) -> dict[str, Any]:
    aliases, traits, resource, visits = row.identity
    stage, sent = row.stage, row.reported_at
    if sent is not None:
        # Both releases added the stage to the stamp, and the first one stored it nowhere else.
        stage = stage or (sent % 1000 if sent % 1000 <= 3 else 0)
        sent -= stage
    # Too little is known of them to judge anew whether two record numbers are one patient's.
    # No later report states these traits, so they keep only these statements apart.
    traits |= {f"first {name}": traits[name] for name in ("patient", "subject") if name in traits}
    is_order = "patient" in traits and not resource
    day = row.time // DAY if is_order and row.time is not None else None
    return {
        "identity": [aliases, traits, resource, visits, {}, day, [], False, []],
        "stage": stage,
        "version": [None, sent, 1, False],
        "known_at": None if row.time is None else sent,
    }
