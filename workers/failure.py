"""What a user is told when background work fails."""

from core.config import ConfigError

KILLED = (
    "it ran out of memory, or its process was killed; ask for less, such as fewer zones or a "
    "shorter window, or give the worker more memory"
)


def reason_for(error: Exception) -> str:
    """An unforeseen error's own message stays in the log, since it could quote data."""
    if isinstance(error, ConfigError):
        return str(error)
    if isinstance(error, MemoryError):
        return KILLED
    return f"internal error ({type(error).__name__}); the worker's log has the details"
