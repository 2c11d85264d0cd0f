"""A stream with a case definition on a running service, and what its senders are told."""

from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message

ZIPS = [
    {"id": code, "lat": 42 + n / 10, "lon": -71}
    for n, code in enumerate(("02130", "60601", "74852", "32765", "32766", "94582", "77437"))
]
FLU = {"icd10": ["J11"], "loinc": [{"code": "34487-9"}]}


def accepted(ack):
    """By hl7apy, which shares no code with the service's parser or its writer."""
    message = parse_message(ack.strip("\x0b\x1c\r"), validation_level=VALIDATION_LEVEL.STRICT)
    assert message.validate()
    return message


def verdict(ack):
    answer = accepted(ack).msa
    return answer.msa_1.value, answer.msa_2.value


def cells(stream):
    found = stream.client.all(f"{stream.path}/counts")
    return [(cell["period"], cell["region"], cell["count"]) for cell in found]


def hospital(client, **definition):
    """A stream, and a key that reaches no other."""
    stream = client.stream(ZIPS, kind="events", case_definition=definition or FLU)
    return stream, client.with_key("write", streams=[stream.name])


def tally(sender, path, text, **query):
    receipt = sender.ok("POST", path, text, answer="receipt", **query)
    names = ("created", "updated", "unchanged", "rejected", "filtered")
    assert receipt["received"] == sum(receipt[name] for name in names)
    return [name for name in names for _ in range(receipt[name])]
