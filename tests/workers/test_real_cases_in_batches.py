"""Real feeds as single cases on the wall clock, which moves on by a week at a time."""

import csv
from collections import defaultdict
from datetime import UTC, date, datetime

import numpy as np
import pytest

from core.geography.maps import Region
from core.streams.calendar import DAY, midnight
from core.streams.observations import Event
from tests.support.shared_data import shared
from tests.workers.town import Town

HISTORY, LIVE, BATCHES = 130, 40, 16


def weeks_of(name):
    """The regions, and those of the cases in each of the feed's last weeks."""
    folder, weeks = shared(f"data/feeds/{name}"), defaultdict(list)
    for row in csv.DictReader((folder / "counts.csv").read_text().splitlines()):
        weeks[date.fromisoformat(row["period"]).toordinal() // 7] += [row["region"]] * int(
            row["count"] or 0
        )
    rows = csv.DictReader((folder / "regions.csv").read_text().splitlines())
    regions = [Region(row["id"], float(row["lon"]), float(row["lat"])) for row in rows]
    last = max(weeks) - 8
    return regions, [weeks[week] for week in range(last - HISTORY - LIVE, last)]


def told(rig, days_later, regions, weeks, batches):
    """The number of messages to people, and whether a fivefold rise then alarms at once."""
    random, today = np.random.default_rng(0), midnight(datetime.now(UTC).date())
    stream = rig({}, regions, kind="events", period="week", clock="wall")

    def cases(week, names):
        time = today + 7 * (week - HISTORY) * DAY
        return [Event("", f"{week}-{n}", time, None, None, name) for n, name in enumerate(names)]

    def post(rows):
        stream.post(rows)
        stream.catch_up()

    with days_later() as clock:
        post([case for week in range(HISTORY) for case in cases(week, weeks[week])])
        town = Town(stream, days=0)
        for week in range(HISTORY, len(weeks)):
            clock.days = 7 * (week - HISTORY)
            stream.catch_up()
            rows = cases(week, random.permutation(weeks[week]).tolist())
            for batch in range(min(batches, len(rows))):
                post(rows[batch::batches])
        clock.days += 7
        stream.catch_up()
        heard = len(town.heard()[1])
        usual = {r.id: max(week.count(r.id) for week in weeks[-14:]) for r in regions}
        struck = sorted(usual, key=usual.get)[len(usual) * 3 // 4]
        post(cases(len(weeks), [struck] * (5 * usual[struck] + 30)))
        open_ = [alarm for alarm in stream.alarms() if alarm["state"] == "open"]
        return heard, any(struck in alarm["overall"]["regions"][:5] for alarm in open_)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["us_legionellosis", "de_hepatitis_a", "jp_ehec"])
def test_cases_in_batches_tell_people_little_more_than_whole_weeks_do(rig, days_later, name):
    feed = weeks_of(name)
    (whole, _), (in_batches, at_once) = (told(rig, days_later, *feed, n) for n in (1, BATCHES))
    print(name, whole, in_batches, at_once)
    assert whole and in_batches <= whole + 2 and at_once
