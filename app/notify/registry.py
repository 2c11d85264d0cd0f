"""Every way of notifying. A new one is its own file, and its class in the line here."""

from app.notify.channel import Channel
from app.notify.webhook import WebhookChannel

CHANNELS: tuple[type[Channel], ...] = (WebhookChannel,)


def channel_of(url: str) -> type[Channel]:
    for channel in CHANNELS:
        if url.lower().startswith(channel.prefixes):
            return channel
    known = " or ".join(prefix for channel in CHANNELS for prefix in channel.prefixes)
    raise ValueError(f"must begin with {known}")
