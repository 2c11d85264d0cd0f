"""Only a worker's death counts against a monitor's long pass."""

from concurrent.futures import ThreadPoolExecutor, wait

import pytest
from sqlalchemy.exc import OperationalError

from app.store import monitors
from app.store.sql.moments import SECOND
from tests.workers.test_advance import MONITOR, REGIONS, days
from workers.long_work import MOST_ATTEMPTS, LongWork
from workers.monitors import attempts
from workers.monitors.attempts import MonitorAttempt


@pytest.fixture
def stream(rig):
    """Its pass has seen all but one of the deaths that it may, and is under way again."""
    stream = rig(MONITOR, REGIONS)
    stream.post(days(range(5)))
    with stream.database.write() as connection:
        monitors.note(connection, stream.monitor(), long_attempts=MOST_ATTEMPTS - 1)
    stream.attempt = MonitorAttempt.when_free(stream.database, stream.id)
    return stream


def another_worker(stream):
    return LongWork(None, stream.database, stream.advancer).catch_up(stream.id)


def test_a_second_worker_waits_for_one_that_lives(stream, monkeypatch):
    monkeypatch.setattr(attempts, "LAPSE_AFTER", 600 * SECOND)
    stream.attempt.begin()
    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(another_worker, stream)
        assert wait([second], 0.5).not_done
        stream.catch_up()
        second.result()
    assert stream.monitor().status == "quiet"


def test_the_last_death_fails_the_monitor(stream, monkeypatch):
    monkeypatch.setattr(attempts, "LAPSE_AFTER", 0)
    stream.attempt.begin()
    another_worker(stream)
    assert "ran out of memory" in stream.monitor().reason


def test_a_pass_that_an_outage_of_the_database_ended_does_not_count(stream, monkeypatch):
    stream.attempt.begin()
    write, faults = stream.database.write, [OperationalError("", {}, OSError())]

    def at_first_down():
        if faults:
            raise faults.pop()
        return write()

    monkeypatch.setattr(stream.database, "write", at_first_down)
    stream.attempt.end()
    assert (faults, stream.monitor().long_attempts) == ([], 0)
