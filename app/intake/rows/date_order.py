"""Whether a file's dates have the day or the month first."""

from app.intake.problems import UndecidedError
from app.intake.rows.fields import Fields
from app.intake.values import dates


def shown_order(fields: Fields, *names: str) -> str | None:
    """Of these fields, if their dates need one. Raises UndecidedError if they hide it."""
    signs: dict[str, int] = {}
    for name in (name for field in names for name in fields.columns(field)):
        for sign, place in dates.signs_of_order(fields.table.columns[name]).items():
            signs.setdefault(sign, fields.row(place))
    orders = [order for order in dates.ORDERS if order in signs]
    settle = "give date_format=day_first or date_format=month_first"
    if len(orders) == 2:
        rows = (
            f"row {signs['day_first']} has the day first, but row {signs['month_first']} the month"
        )
        raise UndecidedError.of("date_order", f"{rows}; {settle}")
    if not orders and "either" in signs:
        detail = f"the dates are ambiguous: none shows whether day or month comes first; {settle}"
        raise UndecidedError.of("date_order", detail)
    return next(iter(orders), None)


def order_of(fields: Fields, *names: str) -> str | None:
    """The mapping's `date_format`, or else the order that they show."""
    if found := fields.mapping.date_format or shown_order(fields, *names):
        fields.how["date_format"] = found
    return found
