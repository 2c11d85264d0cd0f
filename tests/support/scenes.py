"""A small town for scripted stories: 36 regions on a grid, each expecting 2 cases a day."""

from datetime import date, timedelta

GRID = [{"id": f"r{x}{y}", "x": x, "y": y} for x in range(6) for y in range(6)]
FIRST_DAY = date(2024, 1, 1)

MONITOR = {
    "detector": {"kind": "shiryaev_roberts", "window": 3},
    "zones": {"max_regions": 5},
    "baseline": {"kind": "given", "dispersion": None},
    "threshold": {"value": 5},
    "resolve_after": 2,
}


def day(number, first=FIRST_DAY):
    return (first + timedelta(number)).isoformat()


def counts(number, first=FIRST_DAY, **raised):
    """A day on which every region has what is expected of it, except those named."""
    return [
        {
            "region": r["id"],
            "period": day(number, first),
            "count": raised.get(r["id"], 2),
            "expected": 2,
        }
        for r in GRID
    ]


def quiet(numbers, first=FIRST_DAY):
    return [row for number in numbers for row in counts(number, first)]
