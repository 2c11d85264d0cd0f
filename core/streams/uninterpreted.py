"""A value that may make a case of a stream, but that its case definition does not settle."""

from typing import Literal, NamedTuple

Kind = Literal["result", "system", "test"]

_SENTENCES: dict[Kind, str] = {
    "result": "the result `{value}` of the test {code} is known neither as a case nor as none",
    "system": "the code {code} came in the code system `{value}`, which is not known",
    "test": "the order for {code} has no result of that test, but one of `{value}`",
}


class Uninterpreted(NamedTuple):
    """It holds nothing about a patient."""

    kind: Kind
    """What was not understood: a test's result, a code's system, or the test under an order."""
    code: str
    """As the case definition lists it."""
    value: str

    def sentence(self) -> str:
        return _SENTENCES[self.kind].format(code=self.code, value=self.value)
