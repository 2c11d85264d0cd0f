"""Every way of notifying. A new one is its own file, and its class in the line here."""

from app.notify.channel import Channel
from app.notify.mail import MailChannel
from app.notify.slack import SlackChannel
from app.notify.teams import TeamsChannel
from app.notify.webhook import WebhookChannel

CHANNELS: tuple[type[Channel], ...] = (WebhookChannel, MailChannel, SlackChannel, TeamsChannel)


def channel_of(url: str, format_: str | None = None) -> type[Channel]:
    """The one of this format, or else the first that takes such a URL."""
    named = [channel for channel in CHANNELS if format_ in (None, channel.format)]
    for channel in named:
        if url.lower().startswith(channel.prefixes):
            return channel
    known = dict.fromkeys(prefix for channel in named for prefix in channel.prefixes)
    raise ValueError(f"must begin with {' or '.join(known)}")
