import numpy as np

from core.streams.reporting_cadence import Cadence


def after(sendings):
    rhythm = Cadence([], [], [])
    for today, days in sendings:
        rhythm = rhythm.after(days, today)
    return rhythm


def test_a_daily_source_is_silent_after_three_missed_days():
    rhythm = after((day, [day]) for day in range(100))
    assert (rhythm.usual_gap(), rhythm.silent_from()) == (1, 103)


def test_two_days_are_no_rhythm():
    assert after([(1, [0, 1])]).silent_from() is None


def test_weekends_a_usual_delay_and_weekly_batches_are_no_silence():
    assert after((day, [day]) for day in range(96) if day % 7 < 5).silent_from() > 95 + 4
    assert after((day + 10, [day]) for day in range(100)).silent_from() == 113
    weekly = after((day, range(day - 7, day)) for day in range(7, 100, 7))
    assert (weekly.usual_gap(), weekly.silent_from()) == (7, 98 + 16)


def test_one_outage_does_not_become_the_rhythm():
    assert after((day, [day]) for day in range(100) if not 80 < day < 95).silent_from() == 103


def test_a_source_of_rare_cases_is_seldom_called_silent():
    days = np.cumsum(np.random.default_rng(0).geometric(0.1, 1000)).tolist()
    rhythm, silences = after((day, [day]) for day in days[:30]), 0
    for day in days[30:]:
        silences += day >= rhythm.silent_from()
        rhythm = rhythm.after([day], day)
    assert silences < 0.03 * len(days)


def test_old_rows_that_come_again_each_night_are_no_delay():
    assert after((day, range(30)) for day in range(1000, 1010)).silent_from() == 33


def test_a_sender_of_rare_cases_is_judged_by_its_nightly_files():
    rhythm = after([(300, [100, 150, 198])])
    for day in range(300, 310):
        rhythm = rhythm.after([], day, is_sender=True)
        assert rhythm.silent_from() > day
    assert (rhythm.usual_gap(), rhythm.silent_from()) == (1, 313)
