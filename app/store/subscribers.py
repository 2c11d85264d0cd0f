"""Who is to get a message. Several subscriptions may name one recipient, who gets it once."""

from collections.abc import Iterable
from typing import Any, NamedTuple
from urllib.parse import unquote

from sqlalchemy import Row

PROGRAMS, EMAIL = "standard", "email"
"""Two of the formats."""


class Recipient(NamedTuple):
    address: str
    """An e-mail address, or an endpoint's URL."""
    webhooks: list[int]
    """The subscriptions that name it. The first carries the message."""


def addresses_in(url: str, format_: str) -> list[str]:
    """Each once, as it is first spelt."""
    if format_ != EMAIL:
        return [url]
    found: dict[str, str] = {}
    for address in map(unquote, url.partition(":")[2].split(",")):
        found.setdefault(address.lower(), address)
    return [*found.values()]


def identity(address: str, format_: str) -> tuple[str, str]:
    """In practice no mail system tells addresses apart by letter case."""
    return format_, address.lower() if format_ == EMAIL else address


def recipients(subscriptions: Iterable[Row[Any]]) -> dict[tuple[str, str], Recipient]:
    """By identity."""
    found: dict[tuple[str, str], Recipient] = {}
    for webhook in subscriptions:
        for address in addresses_in(webhook.url, webhook.format):
            known = found.setdefault(identity(address, webhook.format), Recipient(address, []))
            known.webhooks.append(webhook.id)
    return found
