"""What a user is told when background work fails."""

from core.config import ConfigError


def reason_for(error: Exception) -> str:
    """An unforeseen error's own message stays in the log, since it could quote data."""
    if isinstance(error, ConfigError):
        return str(error)
    return f"internal error ({type(error).__name__}); the worker's log has the details"
