"""What published tables print in place of a number, and what they call their totals."""

import re

from app.intake.headings import bare, unaccented

_DASH = re.compile(r"[-\u2010-\u2015\u2212]{1,3}")
_SUPPRESSED = re.compile(
    r"(<=?|≤|less than|under) ?\d+|\d{1,2} ?(-|\u2013|to) ?\d{1,2}|-9{2,}|\*+|\.{1,3}|…|[:/†‡^~?]"
    r"|\[?[cnsuxz]\]?|n\.?[acdnpr]\.?|k\.? ?a\.?|s/[di]|nan|none|unknown|missing"
    r"|masked|redacted|confidential|(data )?(suppressed|not (available|reported|shown))",
    re.IGNORECASE,
)
_TOTALS = {
    *("total", "totals", "grandtotal", "subtotal", "totalgeral", "totalgeneral", "totale"),
    *("totaal", "gesamt", "insgesamt", "summe", "gesamtergebnis", "allages", "allagegroups"),
    *("bothsexes", "allsexes", "allregions", "allpersons", "todasasidades", "todaslasedades"),
    *("totalt", "totali", "ialt", "yhteensa", "ogołem", "celkem", "toplam", "osszesen", "tousages"),
    *("allealtersgruppen", "всего", "итого", "合計", "合计", "總計", "总计", "総数"),
}
_ALL = {
    *("all", "both", "persons", "overall", "sum", "alle", "todos", "todas", "ambos", "tous"),
    *("ensemble", "tutti", "alla", "razem"),
}
_TOTAL_OF = re.compile(r"(sub|grand )?total[tei]?[ _(:]|all ages\b|.*[ _(-]total\)?$")


def is_dash(text: str) -> bool:
    return bool(_DASH.fullmatch(text.strip()))


def is_suppressed(text: str) -> bool:
    return bool(_SUPPRESSED.fullmatch(text.strip()))


def is_figure(cell: object) -> bool:
    """Whether a cell could be among a table's counts."""
    if not isinstance(cell, str):
        return not isinstance(cell, bool | list | dict)
    text = cell.strip()
    return bool(re.fullmatch(r"([+-]?\d[\d.,\s]*)?", text)) or is_dash(text) or is_suppressed(text)


def is_total(text: str) -> bool:
    return len(text) < 40 and bare(text) in _TOTALS


def may_be_total(text: str) -> bool:
    """Also words that could name one group among others, and the ages from 0 up."""
    return (
        is_total(text)
        or mentions_total(text)
        or (len(text) < 40 and (bare(text) in _ALL or text in ("0+", "00+", "_T")))
    )


def mentions_total(text: str) -> bool:
    """As `Total cases` does, but also `Total hip replacement`."""
    return len(text) < 40 and bool(_TOTAL_OF.match(unaccented(text)))
