"""What every way of notifying offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from app.settings import Settings
from app.store.attempts import Delivery, Status


class Outcome(NamedTuple):
    """How one attempt went, for one recipient."""

    status: Status
    """`pending` asks for a retry, and `failed` says that none would help."""
    text: str
    """For the delivery log. Of what the other side said, it holds only codes."""
    retry_after: float = 0
    """The seconds for which the endpoint asked to be left alone."""
    gone: bool = False
    """Whether the endpoint said that it wants no more messages."""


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
    async def send(self, parcel: Sequence[Delivery]) -> list[Outcome]:
        """One attempt at one message, with an outcome for each of its recipients. It ends by
        itself, and raises for no fault of the other side."""
