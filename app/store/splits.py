"""The streams that a file is split into. New ones are copies of a model, with its monitors."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from app.store import grants, monitors, streams
from app.store.errors import ConflictError
from app.store.sql.database import Connection
from app.store.streams import Stream
from core.plans.monitor_config import MonitorConfig
from core.plans.registry import check_fit
from core.streams import splitting


class Target(NamedTuple):
    value: str
    stream: Stream
    """One that `is_new` is not stored yet, and is empty."""
    is_new: bool


def targets(
    connection: Connection, model: Stream, column: str, values: Iterable[str]
) -> dict[str, Target]:
    """By name: the stream of each value, and then those that earlier values have had."""
    known = streams.named_like(connection, model.name)
    found: dict[str, Target] = {}

    def name_of(value: str) -> str:
        names = splitting.names_for(model.name, value)
        return next((name for name in names if name in known), names[0])

    for value in values:
        stream = known.get(its := name_of(value))
        if stream is None:
            config = splitting.config_for(model.config, column, value)
            new = replace(model, id=0, name=its, config=config, version=0, extent=None)
            new = replace(new, kept_from=None, expires_before=None, announced_at=None)
            found[its] = Target(value, new, True)
        elif stream.config.kind != model.config.kind:
            raise ConflictError(f"stream {its} is there already, but holds {stream.config.kind}")
        else:
            found[its] = Target(value, stream, False)
    for its, stream in known.items():
        kept = splitting.value_of(stream.config, column)
        if kept and its == name_of(kept):
            found.setdefault(its, Target(kept, stream, False))
    return found


def create(connection: Connection, model: Stream, target: Target) -> Stream:
    """A model with no monitor gives it the recommended one."""
    stream, is_new = streams.put(connection, target.stream.name, target.stream.config)
    if is_new:
        grants.extend(connection, model.name, stream.name)
        usual = {"recommended": MonitorConfig()}
        for name, config in (monitors.settings(connection, model) or usual).items():
            config = config.filled(stream.config, stream.map)
            is_large = check_fit(config, stream.config, stream.map)
            monitors.put(connection, stream, name, config, is_large)
    return stream
