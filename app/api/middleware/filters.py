"""A filter that a list does not have is refused, or its answer would pass for a filtered one."""

from fastapi import Request
from fastapi.dependencies.models import Dependant

from core.config import ConfigError

FILTERS = frozenset(
    {"stream", "monitor", "region", "stratum", "source", "state", "status", "verdict", "attention"}
    | {"since", "until", "period", "owner", "q"}
)


async def refuse_ignored_filters(request: Request) -> None:
    if request.method == "GET" and (asked := FILTERS.intersection(request.query_params)):
        offered = FILTERS & _parameters(request.scope["route"].dependant)
        if ignored := sorted(asked - offered - request.path_params.keys()):
            others = f"; it has {', '.join(sorted(offered))}" if offered else ""
            raise ConfigError(ignored[0], f"this route has no such filter{others}")


def _parameters(dependant: Dependant) -> set[str]:
    own = {parameter.alias for parameter in dependant.query_params}
    return own.union(*map(_parameters, dependant.dependencies))
