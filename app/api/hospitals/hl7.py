"""Taking HL7 v2 messages and acknowledging them, for HTTP and MLLP alike."""

from dataclasses import dataclass
from datetime import UTC, datetime

from app.api.context import Services
from app.api.hospitals.feed_metrics import count_turned_away
from app.api.hospitals.message_routing import NoStreamsError, Terms, offer
from app.api.hospitals.outcomes import Offered, Outcome, summary
from app.intake.hl7 import acks, reader, segments
from app.intake.hl7.acks import Remark
from app.intake.hl7.refusals import Condition
from app.intake.hl7.segments import Segment
from app.intake.problems import Problem
from app.store.messages.digests import WrongKeyError


@dataclass(frozen=True, slots=True)
class Received:
    """The messages of one request or frame."""

    messages: list[reader.Message]
    batch_headers: dict[str, str]

    @classmethod
    def of(cls, text: str) -> "Received":
        envelope = segments.split(text)
        messages = [reader.read(n, lines) for n, lines in enumerate(envelope.messages, 1)]
        return cls(messages, envelope.headers)

    def store(self, service: Services, terms: Terms) -> tuple[Offered, str]:
        """What became of the reports, and the acknowledgements, once all is committed."""
        reports = [report for message in self.messages for report in message.reports]
        try:
            offered = offer(service, reports, terms)
        except (NoStreamsError, WrongKeyError) as error:
            problems = (Problem(message.number, None, str(error)) for message in self.messages)
            return Offered([*map(Outcome.refused, problems)], {}), self.turn_away(str(error))
        now, outcomes, answers = datetime.now(UTC), offered.by_number(), []
        for message in self.messages:
            ours = outcomes.get(message.number, [])
            remarks = [_remark(problem) for outcome in ours for problem in outcome.problems]
            remarks += [Remark(0, None, text) for outcome in ours for text in outcome.warnings]
            if refusal := message.refusal:
                remarks.append(Remark(refusal.code, refusal.field, refusal.detail))
                problem = Problem(message.number, refusal.field, refusal.detail)
                offered.outcomes.append(Outcome.refused(problem))
            answers.append(acks.ack(message.header, remarks, now, summary(ours)))
        return offered, acks.enveloped(answers, self.batch_headers, now)

    def turn_away(self, detail: str) -> str:
        """For a cause that lies with the service, so that the sender tries again."""
        count_turned_away(len(self.messages), detail)
        now, remarks = datetime.now(UTC), [Remark(Condition.INTERNAL_ERROR, None, detail)]
        answers = [acks.ack(message.header, remarks, now) for message in self.messages]
        return acks.enveloped(answers, self.batch_headers, now)


def unreadable(detail: str) -> str:
    return acks.ack(Segment(), [Remark(Condition.SEGMENT_ERROR, None, detail)], datetime.now(UTC))


def _remark(problem: Problem) -> Remark:
    if problem.field == "MSH-11":
        return Remark(Condition.UNSUPPORTED_PROCESSING, *problem[1:])
    missing = problem.detail.startswith("is required")
    return Remark(Condition.FIELD_MISSING if missing else Condition.DATA_TYPE_ERROR, *problem[1:])
