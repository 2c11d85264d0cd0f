"""Whatever could change a number is a question, which refuses the file until it is answered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import parse_qsl, urlencode

from app.intake.problems import InputError, Problem, Problems

Query = Sequence[tuple[str, str]]


@dataclass(slots=True)
class Answer:
    label: str
    query: Query
    """The options that give it."""
    cases: int | None = None
    """That the file would then hold, if each other question got its first answer."""

    def view(self) -> dict[str, Any]:
        return {"label": self.label, "query": urlencode(self.query, safe="=!"), "cases": self.cases}


def answer(label: str, *options: str) -> Answer:
    """Each option is `name=value`."""
    return Answer(label, [(name, value) for name, _, value in (o.partition("=") for o in options)])


@dataclass(slots=True)
class Question:
    code: str
    detail: str
    answers: list[Answer]
    """The likeliest first."""

    def view(self) -> dict[str, Any]:
        answers = [one.view() for one in self.answers]
        return {"code": self.code, "detail": self.detail, "answers": answers}

    @classmethod
    def of_view(cls, view: dict[str, Any]) -> "Question":
        answers = [
            Answer(one["label"], parse_qsl(one["query"], keep_blank_values=True), one["cases"])
            for one in view["answers"]
        ]
        return cls(view["code"], view["detail"], answers)

    def in_words(self) -> str:
        options = (" ".join(map("=".join, one.query)) for one in self.answers)
        return f"{self.detail}. Answer with {' or '.join(options)}"


def price(questions: list[Question], cases_under: Callable[[Query], int | None]) -> None:
    """Give each answer its total."""
    firsts = [option for question in questions for option in question.answers[0].query]
    likeliest = cases_under(firsts) if questions else None
    for question in questions:
        question.answers[0].cases = likeliest
        for other in question.answers[1:]:
            other.cases = cases_under(other.query)


class QuestionsError(InputError):
    def __init__(self, questions: list[Question], problems: Problems | None = None) -> None:
        said = ". ".join(question.in_words() for question in questions)
        super().__init__(
            f"nothing was stored: {said}",
            problems or [Problem(None, None, question.detail) for question in questions],
        )
        self.questions = questions
