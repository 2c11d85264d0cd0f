"""Long work takes turns in processes of its own."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from app.isolation import DiedError, Isolated
from tests.support.service import eventually
from workers import turns
from workers.turns import CancelledError, Turns

start = partial(Isolated, multiprocessing.get_context("spawn"))


def test_a_process_that_is_killed_is_told_from_one_that_ends():
    assert Turns(1, 1).run(1, lambda: start(os.getpid), lambda: True) != os.getpid()
    for number, is_fatal in ((signal.SIGKILL, True), (signal.SIGTERM, False)):
        with pytest.raises(DiedError, match=f"-{number}") as death:
            Turns(1, 1).run(1, partial(start, signal.raise_signal, number), lambda: True)
        assert death.value.is_fatal == is_fatal


def test_work_that_is_no_longer_wanted_stops_waiting_for_a_slot(monkeypatch):
    monkeypatch.setattr(turns, "GRACE_SECONDS", 0.01)
    with pytest.raises(CancelledError):
        Turns(0, 0).run(1, lambda: start(os.getpid), iter([True, True, False]).__next__)


def test_endless_work_leaves_turns_for_others_and_stops_when_it_is_no_longer_wanted(monkeypatch):
    monkeypatch.setattr(turns, "FIRST_TURN_SECONDS", 0.3)
    monkeypatch.setattr(turns, "GRACE_SECONDS", 0.1)
    shared, cancelled, started = Turns(first=2, long=3), threading.Event(), []

    def endless():
        started.append(work := start(signal.pause))
        return work

    def running():
        return multiprocessing.active_children()

    with ThreadPoolExecutor(6) as pool:
        try:
            slow = [
                pool.submit(shared.run, 1, endless, lambda: not cancelled.is_set())
                for _ in range(6)
            ]
            eventually(lambda: len(started) == 6 and len(running()) == turns.EACH_STREAM)
            for stream in (1, 2):
                monkeypatch.setattr(turns, "FIRST_TURN_SECONDS", 60)
                assert shared.run(stream, lambda: start(abs, -7), lambda: True) == 7
        finally:
            cancelled.set()
        assert all(isinstance(work.exception(), CancelledError) for work in slow)
    assert (running(), len(started)) == ([], 6)
