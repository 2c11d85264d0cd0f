"""What tells one hospital report from another, and when two are about the same thing."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

Traits = Mapping[str, tuple[str, ...]]

_RECORDS = ("patient", "subject")
_WITHIN_ORDER = ("test", "panel", "local panel")


@dataclass(frozen=True, slots=True, repr=False)
class Identity:
    """As read it holds numbers, and as stored, digests."""

    number: str
    """Of the visit, the order or the resource, together with its sender."""
    aliases: tuple[str, ...] = ()
    """Numbers by which another report may call the same thing."""
    traits: Traits = field(default_factory=dict)
    """Such as the specimen. Reports differ if both state a trait and share no value of it."""
    resource: str = ""
    """The alias that is its alone, where several resources may carry one number."""
    visits: tuple[str, ...] = ()
    """Names of the visit with its patient. Positive reports that share one are one case."""
    signs: Traits = field(default_factory=dict)
    """Such as the person's name. They count only where the record numbers differ."""
    day: int | None = None
    """Of the visit or the specimen, if its number is meant to be unique. It is a sign too."""
    stays: tuple[str, ...] = ()
    """Names of the visit without its patient, which count only after a merge of records."""
    is_merge: bool = False
    """Then it only says that its record numbers are one patient's, or its aliases one visit's."""

    def having(self, **traits: Iterable[str]) -> "Identity":
        """With those of these traits that are stated."""
        return replace(self, traits={**self.traits, **stated(**traits)})

    def digested(self, digest: Callable[[str], str]) -> "Identity":
        def of_names(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(sorted({*map(digest, names)})) if names else ()

        def of_traits(traits: Traits) -> Traits:
            return {
                name: tuple(sorted([digest(f"{name}:{value}") for value in values]))
                for name, values in sorted(traits.items())
            }

        return Identity(
            digest(self.number),
            of_names(self.aliases),
            of_traits(self.traits),
            self.resource and digest(self.resource),
            of_names(self.visits),
            of_traits(self.signs),
            self.day,
            of_names(self.stays),
            self.is_merge,
        )

    @property
    def records(self) -> tuple[str, ...]:
        """The patient's numbers."""
        return self.traits.get("patient", ())


def stated(**traits: Iterable[str]) -> Traits:
    given = ((name, {*values} - {""}) for name, values in traits.items())
    return {name.replace("_", " "): tuple(sorted(values)) for name, values in given if values}


def share(one: Traits, other: Traits, name: str) -> bool | None:
    """None unless both state it."""
    return not {*one[name]}.isdisjoint(other[name]) if name in one and name in other else None


def same_thing(one: Identity, other: Identity) -> bool:
    """Whether these reports of one source are versions of each other."""
    return match(one, other) and same_patient(one, other)


def same_order(one: Identity, other: Identity) -> bool:
    """The tests of one order are, and so are its specimens if they are surely one patient's."""
    known = any(name in one.traits and name in other.traits for name in _RECORDS)
    apart_from = (*_WITHIN_ORDER, "specimen") if known else _WITHIN_ORDER
    return match(one, other, apart_from) and same_patient(one, other)


def match(one: Identity, other: Identity, apart_from: tuple[str, ...] = ()) -> bool:
    """In their numbers, and in every trait but the patient."""
    mine, theirs = {one.number, *one.aliases}, {other.number, *other.aliases}
    return (one.number in theirs or other.number in mine) and (
        same_resource(one, other)
        or all(
            name in apart_from
            or name in _RECORDS
            or share(one.traits, other.traits, name) is not False
            for name in one.traits
        )
    )


def same_resource(one: Identity, other: Identity) -> bool:
    return bool(one.resource) and one.resource == other.resource


def records_differ(one: Identity, other: Identity) -> bool:
    return not same_resource(one, other) and any(
        share(one.traits, other.traits, name) is False for name in _RECORDS
    )


def same_patient(one: Identity, other: Identity) -> bool:
    """Of reports with one number. Records get merged, but senders also use a number again.

    So where the record numbers differ, most of the signs that both state must agree. With no signs,
    a number is enough if it is meant to be unique, as in HL7 and unlike in FHIR.
    """
    if not records_differ(one, other):
        return True
    if len(person := one.signs.get("person", ())) > 1 and person == other.signs.get("person"):
        return True  # both the name and the date of birth
    signs = [
        share(one.traits, other.traits, "specimen"),
        share(one.signs, other.signs, "person"),
        share(one.signs, other.signs, "admission"),
        # A clinic takes many specimens in one minute, so only a difference tells anything.
        False if share(one.signs, other.signs, "minute") is False else None,
        None if None in (one.day, other.day) else one.day == other.day,
    ]
    if not (told := [sign for sign in signs if sign is not None]):
        return one.day is not None or other.day is not None
    return 2 * sum(told) > len(told)
