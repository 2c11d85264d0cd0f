"""The receipt of a file, as far as the service and `epivigia send` make it alike."""

from collections import ChainMap, defaultdict
from collections.abc import Mapping
from itertools import chain, islice
from typing import Any

from app.intake.applying.observations import Observations
from app.intake.loading import Load
from app.intake.rows.batch import Batch
from app.intake.rows.export import SAMPLE_ROWS, TALLIES, row_of
from core.streams.settings import StreamConfig

Receipt = dict[str, Any]

_SUMMED = ("received", *TALLIES, "withdrawn", "cases")
_OF_SHARE = (*_SUMMED, "version", "import", "withheld")


def of_reading(found: Batch[Any]) -> Receipt:
    """Before its good rows have been stored."""
    return {
        "received": found.received,
        "created": 0,
        "updated": 0,
        "unchanged": found.merged,
        "rejected": found.rejected,
        "filtered": found.filtered,
        "warnings": found.warnings,
    }


def preview(found: Observations, stream: StreamConfig) -> Receipt:
    """What a dry run adds."""
    sample = [row_of(row, stream) for row in found.rows[:SAMPLE_ROWS]]
    return {"read_as": found.how, "sample": sample, "cases": found.cases}


def of_load(load: Load, receipts: Mapping[str, Receipt], dry_run: bool) -> Receipt:
    """From those of its streams."""
    if not load.proposal.plan.split:
        return receipts[load.name]
    total = of_reading(load.rest)
    if dry_run:
        hows = (receipt["read_as"] for receipt in receipts.values())
        samples = chain.from_iterable(receipt["sample"] for receipt in receipts.values())
        total["read_as"] = dict(ChainMap(*hows, load.rest.how, {"columns": {}}))
        total["read_as"]["where"] = load.proposal.plan.where
        total |= {"sample": [*islice(samples, SAMPLE_ROWS)], "cases": 0}
    total["streams"], said = [], defaultdict(list)
    for name, receipt in receipts.items():
        total |= {n: total.get(n, 0) + receipt[n] for n in _SUMMED if n in receipt}
        share = load.shares[name]
        own = {key: value for key, value in receipt.items() if key in _OF_SHARE}
        total["streams"].append({"name": name, "value": share.value, "is_new": share.is_new} | own)
        for text in receipt["warnings"]:
            said[text].append(name)
    named = (text if len(its) > 1 else f"for {its[0]}, {text}" for text, its in said.items())
    return total | {"warnings": [*total["warnings"], *named]}
