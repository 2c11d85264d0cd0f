from core.monitors.checkpoint_schedule import serving, wanted


def test_a_longer_stream_wants_no_checkpoint_that_was_dropped():
    for length in range(1, 3000):
        assert wanted(length + 1) <= wanted(length) | {length + 1}


def test_few_checkpoints_bound_the_cost_of_any_correction():
    for length in (1, 37, 1024, 3333):
        positions = sorted(wanted(length))
        assert len(positions) <= 2 * length.bit_length()
        for changed in range(length):
            [resumed] = serving(positions, [changed]) or [0]
            assert length - resumed < 4 * (length - changed)
