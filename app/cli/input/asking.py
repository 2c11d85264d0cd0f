"""A file's open questions: asked in a terminal, and elsewhere listed with the flags that answer."""

import shlex
import sys
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import parse_qsl

from app.cli.failure import CommandError, printable
from app.intake.problems import counted

View = Mapping[str, Any]
"""A question or an answer, as the API gives it."""


def has_terminal() -> bool:
    return sys.stdin.isatty() and sys.stderr.isatty()


def answers(origin: object, questions: Sequence[View]) -> list[tuple[str, str]]:
    """The options of the answers that the user chooses. With nobody to ask, the command fails."""
    if not has_terminal():
        raise CommandError(listing(origin, questions))
    chosen = [pair for question in questions for pair in _ask(origin, question)]
    print(printable(f"To answer so next time, add: {flags(chosen)}"), file=sys.stderr)
    return chosen


def listing(origin: object, questions: Sequence[View]) -> str:
    lines = [f"{origin}: {counted(len(questions), 'question')} to answer, by adding flags"]
    for question in questions:
        lines += ["", question["detail"]]
        for answer in question["answers"]:
            lines += [f"  {_label(answer)}", f"      {flags(_options(answer))}"]
    return "\n".join(map(printable, lines))


def flags(options: Sequence[tuple[str, str]]) -> str:
    """As a shell takes them."""
    words = []
    for name, value in options:
        flag = name.replace("_", "-")
        words += {"true": [f"--{flag}"], "false": [f"--no-{flag}"]}.get(value, [f"--{flag}", value])
    return shlex.join(words)


def _ask(origin: object, question: View) -> list[tuple[str, str]]:
    """No answer is the default, so that none is given unread."""
    offered = {str(number): answer for number, answer in enumerate(question["answers"], 1)}
    lines = ["", f"{origin}: {question['detail']}"]
    lines += [f"  {number}. {_label(answer)}" for number, answer in offered.items()]
    print("\n".join(map(printable, lines)), file=sys.stderr)
    while True:
        print("Its number, or q to stop: ", end="", file=sys.stderr, flush=True)
        if (said := (sys.stdin.readline() or "q").strip().lower()) in offered:
            return _options(offered[said])
        if said == "q":
            raise CommandError(listing(origin, [question]))


def _label(answer: View) -> str:
    total = "" if answer["cases"] is None else f": {counted(answer['cases'], 'case')}"
    return f"{answer['label']}{total}"


def _options(answer: View) -> list[tuple[str, str]]:
    return parse_qsl(answer["query"], keep_blank_values=True)
