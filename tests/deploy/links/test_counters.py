"""Each log is written from a known trace, which must come back step for step."""

import numpy as np
import pytest


def received(link, numbers, times=None):
    steps = np.flatnonzero(link)
    if times is None:
        return ["seq,rssi", *(f"{numbers[k]},{-70 - k * k % 23}" for k in steps)]
    return ["time_s,seq", *(f"{times[k]:.3f},{numbers[k]}" for k in steps)]


@pytest.mark.parametrize("has_time", [False, True])
@pytest.mark.parametrize("modulus", [16, 64, 100, 256, 1000, 4096, 10_000, 2**16, 2**24, 2**32])
def test_a_counter_of_any_width_wraps_even_within_a_burst(read, link, modulus, has_time):
    numbers = (np.arange(600) + modulus - 8) % modulus  # steps 5 to 11 are lost
    record = read(received(link, numbers, 2.5 * np.arange(600) if has_time else None), counter="seq")
    assert record.delivered.tolist() == link.tolist()
    assert (record.period, record.remarks.warnings) == (2.5 if has_time else None, [])


@pytest.mark.parametrize(
    "spell", [lambda k: f"0x{k % 256:02X}", lambda k: (k + 128) % 256 - 128, lambda k: f'"{k + 900:,}"', float]
)
def test_a_counter_may_be_hexadecimal_signed_grouped_or_a_float(read, link, spell):
    assert read(received(link, [*map(spell, range(600))]), counter="seq").delivered.tolist() == link.tolist()


@pytest.mark.parametrize("has_time", [False, True])
@pytest.mark.parametrize(("first", "restart"), [(0, 300), (40_000, 300), (0, 20), (700, 450)])
def test_a_restart_is_no_burst(read, link, first, restart, has_time):
    restart += int(np.argmax(link[restart - 1 : -1] & link[restart:]))  # a loss right at it could not be seen
    numbers = np.append(first + np.arange(restart), np.arange(600 - restart))
    record = read(received(link, numbers, np.arange(600.0) if has_time else None), counter="seq")
    assert record.delivered.tolist() == link.tolist()
    assert "restarts 1 time(s)" in record.remarks.warnings[0]


@pytest.mark.parametrize("first", [0, 65_400])
@pytest.mark.parametrize("seed", range(4))
def test_duplicates_and_late_packets_count_once(read, link, first, seed):
    rng = np.random.default_rng(seed)
    steps = np.flatnonzero(link)
    steps = np.append(steps, rng.choice(steps, 50))
    arrivals = steps + rng.uniform(0, 6, len(steps)) * (rng.random(len(steps)) < 0.05)
    record = read(["seq", *map(str, (first + steps[np.argsort(arrivals)]) % 65_536)], counter="seq")
    assert (record.delivered.tolist(), record.remarks.warnings) == (link.tolist(), [])


def test_a_counter_may_skip_zero(read, link):
    assert read(received(link, np.arange(600) % 255 + 1), counter="seq").delivered.tolist() == link.tolist()


@pytest.mark.parametrize("has_time", [False, True])
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("size", [24, 60, 100, 101, 200, 240, 255, 256])
def test_repeated_wraps_show_a_range_that_is_not_round(read, link, size, first, has_time):
    longer = np.tile(link, 3)
    steps = np.arange(len(longer))
    record = read(received(longer, first + steps % size, steps if has_time else None), counter="seq")
    assert (record.delivered.tolist(), record.remarks.warnings) == (longer.tolist(), [])


def test_a_corrupt_number_does_not_widen_the_range(read, link):
    longer = np.tile(link, 3)
    rows = received(longer, np.arange(1800) % 240)
    place = next(row for row, line in enumerate(rows) if line.startswith("21") and line[3] == ",")
    assert read([*rows[:place], "255,-80", *rows[place:]], counter="seq").delivered.tolist() == longer.tolist()


def test_one_wrap_cannot_show_the_range_so_it_may_be_stated(read, link):
    lines = received(link, (np.arange(600) + 700) % 985)
    (warning,) = read(lines, counter="seq").remarks.warnings
    assert "as in --counter-range 985," in warning
    record = read(lines, counter="seq", counter_range=985)
    assert (record.delivered.tolist(), record.remarks.warnings) == (link.tolist(), [])
    record = read(lines, counter="seq", counter_range=1000)
    assert (len(record.delivered), record.remarks.warnings) == (615, [])
    with pytest.raises(ValueError, match="--counter-range must be at least 985"):
        read(lines, counter="seq", counter_range=256)


def test_restarts_at_nearly_one_number_are_no_wraps(read):
    numbers = [*range(300), *range(290), *range(100)]
    record = read(["seq", *map(str, numbers)], counter="seq")
    assert record.delivered.tolist() == [1] * 690
    assert "restarts 2 time(s)" in record.remarks.warnings[0]


def test_a_counter_that_never_rises_by_one_is_pointed_out(read, link):
    assert "always rises by 2" in read(received(link, 2 * np.arange(600)), counter="seq").remarks.warnings[0]


def test_the_time_shows_an_outage_longer_than_the_counter(read, link):
    longer = np.concatenate([link, np.zeros(700, int), link])
    steps = np.arange(len(longer))
    record = read(received(longer, steps % 256, steps), counter="seq")
    assert record.delivered.tolist() == longer.tolist()
    assert "skips 700 numbers" in record.remarks.warnings[0]


def test_a_pause_of_the_sender_is_no_loss(read, link):
    record = read(received(link, np.arange(600), np.arange(600) + 90 * (np.arange(600) > 1)), counter="seq")
    np.testing.assert_equal(record.delivered, np.insert(1.0 * link, 2, [np.nan] * 90))


@pytest.mark.parametrize("rounding", [lambda t: t + np.random.default_rng(0).uniform(0, 0.04, 600), np.floor])
def test_jitter_and_a_coarse_clock_move_no_packet(read, link, rounding):
    record = read(received(link, np.arange(600), rounding(0.1 * np.arange(600))), counter="seq")
    assert (record.delivered.tolist(), record.period) == (link.tolist(), pytest.approx(0.1, rel=0.02))


def test_a_shorter_period_leaves_steps_between_the_packets(read, link):
    record = read(received(link, np.arange(600), np.arange(600)), counter="seq", period=0.25)
    assert record.delivered[::4].tolist() == link.tolist()
    assert (np.isnan(record.delivered).sum(), record.period) == (3 * 599, 0.25)


def test_a_corrupt_number_is_left_out(read, link):
    rows = received(link, np.arange(600) % 256)
    record = read([*rows[:100], "51234,-80", *rows[100:]], counter="seq")
    assert record.delivered.tolist() == link.tolist()
    assert "first row 101" in record.remarks.warnings[0]


def test_the_newest_row_may_come_first(read, link):
    for times in (None, np.arange(600)):
        header, *rows = received(link, np.arange(600) % 256, times)
        assert read([header, *rows[::-1]], counter="seq").delivered.tolist() == link.tolist()


def test_a_packet_that_any_gateway_heard_is_delivered(read, link):
    rows = [f"{k},{gateway}" for k in np.flatnonzero(link) for gateway in ("north", "south")[: 1 + k % 2]]
    record = read(["seq,gateway", *rows], counter="seq")
    assert (record.delivered.tolist(), record.remarks.warnings) == (link.tolist(), [])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("1 2 3 4000000000 4000000001", "at row 5 .* the limit is 10,000,000"),
        (f"{10**17} {10**17 + 100} {10**17 + 200}", "limit is 2⁵³"),
        ("1 2 3 3.5 4", "row 5, column 1 .* whole number"),
        ("5 9 2 7 1 8 3 6", "does not count up"),
        ("7 7 7 7 7", "does not count up"),
    ],
)
def test_a_counter_that_cannot_be_used_is_refused(read, cells, message):
    with pytest.raises(ValueError, match=message):
        read(["seq", *cells.split()], counter="seq")
