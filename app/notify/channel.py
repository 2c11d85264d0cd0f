"""What every way of notifying offers."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from app.settings import Settings
from app.store.outbox import Delivery

TIMEOUT = 10.0


class Outcome(NamedTuple):
    """How one attempt went."""

    delivered: bool
    text: str
    """For the delivery log. It holds nothing that the endpoint said."""
    retry_after: float = 0
    """The seconds for which the endpoint asked to be left alone."""
    gone: bool = False
    """Whether the endpoint said that it wants no more messages."""
    reached: tuple[str, ...] = ()
    """Of several recipients, those that have it and must not get it again."""


class Channel(ABC):
    """Carries messages to one kind of address. Order, retries and the log are the outbox's."""

    format: ClassVar[str]
    """Its name in a subscription."""
    prefixes: ClassVar[tuple[str, ...]]
    """Of the URLs that it takes."""

    @abstractmethod
    def __init__(self, settings: Settings) -> None: ...

    @staticmethod
    @abstractmethod
    def check(url: str, settings: Settings) -> str:
        """Raises ValueError with the cause. Returns as much of it as the audit trail may hold."""

    @abstractmethod
    async def send(self, delivery: Delivery) -> Outcome:
        """One attempt, of at most `TIMEOUT` seconds. It raises for no fault of the endpoint."""
