"""How a command fails."""


class CommandError(Exception):
    """Something that the user can put right. It is printed without a traceback."""
