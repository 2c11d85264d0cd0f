"""A column named `source` that is not about who sent the row."""

import re

from app.intake.headings import unaccented
from app.intake.rows.fields import Fields
from app.intake.rows.held import Held
from app.intake.values import scalars

_EXPOSURE = re.compile(
    r"(household|home|family|funeral|burial|market|travel|imported|abroad|(close )?contact|food"
    r"|water|restaurant|wedding|party|church|animal|nosocomial|unknown|under investigation"
    r"|(locally|community)[ -]acquired|autoctone|importado|domicil\w+)"
    r"([ -]?(borne|related|contact|exposure|transmission))?"
)
_LINK = re.compile(r"https?://.*")


def drop_if_not_senders(fields: Fields, held: Held, *, exposures: bool) -> None:
    """The source is part of a key, so a row whose `source` is filled in later would count twice.

    Links to where a figure was published never name a sender. `exposures` may not either.
    """
    name = fields.column("source")
    if name is None or fields.is_mapped("source") or fields.table.is_json:
        return
    values: set[str] = set()
    for part in (fields.table.whole or fields.table).columns[name].parts():
        values.update(map(scalars.shown, set(part)))
    values.discard("")
    patterns = (_LINK, _EXPOSURE) if exposures else (_LINK,)
    plain = [text for text in map(unaccented, values) if text != "unknown"]
    others = sum(any(pattern.fullmatch(text) for pattern in patterns) for text in plain)
    # A stream that has these as its sources already would get every row a second time.
    if others and 2 * others >= len(plain) and values.isdisjoint(held.sources()):
        fields.ignore(name)
        fields.warnings.append(
            "`source` seems to say where the infection or the figure came from, so it was not read "
            "as the sender; column=source=source reads it so, and column=source= never does"
        )
