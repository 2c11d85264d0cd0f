"""Refusals that come from what is stored."""


class NotFoundError(LookupError):
    def __init__(self, kind: str, name: str) -> None:
        super().__init__(f"there is no {kind} named {name}")


class ConflictError(RuntimeError):
    """The request is sound, but goes against what is stored."""


class StreamChangedError(ConflictError):
    """Its settings or its map changed between reading a post and storing it."""
