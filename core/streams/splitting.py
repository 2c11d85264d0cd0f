"""One stream for each value of a column, named after the stream that they are modelled on."""

import hashlib
import re
import unicodedata
from functools import lru_cache

from core.streams.column_mapping import ColumnMapping
from core.streams.settings import StreamConfig

MOST_STREAMS = 200

_WORD = re.compile(r"^-(?=\d)|[^\W_]+|[+<>≤≥]")
_LONGEST_NAME = 64


@lru_cache(4096)
def words(value: str) -> str:
    """Without letter case, Latin accents, punctuation and leading zeros, which saving may change.

    >>> words("Sarampión,  (importado)"), words("007"), words("<5")
    ('sarampion importado', '7', '< 5')
    """
    if (value := value.strip()).isascii() and value.isdigit():
        return value.lstrip("0") or "0"
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", value.casefold()))
    plain = re.sub(r"^([a-z]\d\d)(\d\d?)$", r"\1.\2", plain)  # a diagnosis, with or without its dot
    return " ".join(_WORD.findall(unicodedata.normalize("NFC", plain))) or value


def name_for(model: str, value: str) -> str:
    """A digest stands for whatever a name has no room or no letters for.

    >>> name_for("notified", "E. coli"), name_for("notified", "Rh+")
    ('notified-e-coli', 'notified-rh-4a1de4d3')
    """
    return _name(model, words(value))


def names_for(model: str, value: str) -> list[str]:
    """Also the one that a diagnosis had when its spelling without a dot was another value.

    >>> names_for("notified", "A37.0")
    ['notified-a37-0', 'notified-a370']
    """
    undotted = re.sub(r"^([a-z]\d\d) (\d\d?)$", r"\1\2", plain := words(value))
    return [_name(model, spelt) for spelt in dict.fromkeys([plain, undotted])]


def _name(model: str, plain: str) -> str:
    name = "-".join([model, *re.findall("[a-z0-9]+", plain)])
    if re.fullmatch("[a-z0-9 ]+", plain) and len(name) <= _LONGEST_NAME:
        return name
    digest = hashlib.blake2b(f"{model} {plain}".encode(), digest_size=4).hexdigest()
    return f"{name[: _LONGEST_NAME - 9].rstrip('-')}-{digest}"


def config_for(model: StreamConfig, column: str, value: str) -> StreamConfig:
    """It keeps to its own rows, so the whole file can also be sent to it alone."""
    mapping = model.mapping or ColumnMapping()
    where = {name: v for name, v in mapping.where.items() if words(name) != words(column)}
    mapping = mapping.model_copy(update={"where": where | {column: value}, "split": None})
    return model.model_copy(update={"mapping": mapping, "case_definition": None})


def is_split(name: str, stream: StreamConfig, model: str) -> bool:
    """Whether it is the stream for one value of a file that is sent to that model."""
    values = stream.mapping.where.values() if stream.mapping else ()
    return any(isinstance(value, str) and name in names_for(model, value) for value in values)


def value_of(stream: StreamConfig, column: str) -> str | None:
    """The one value of a column that a stream keeps to."""
    where = stream.mapping.where if stream.mapping else {}
    found = next((v for name, v in where.items() if words(name) == words(column)), None)
    return found if isinstance(found, str) else None
