"""How a command fails."""


class CommandError(Exception):
    """Something that the user can put right. It is printed without a traceback."""


def printable(text: str) -> str:
    """A file's text gives a terminal no commands."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
