"""Each log is written from a known trace, which must come back step for step."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest

STEPS = np.arange(600)


def table(header, *columns):
    return [header, *(",".join(map(str, cells)) for cells in zip(*columns, strict=True))]


@pytest.fixture
def attempts(link):
    """The link, with a packet in only some of its steps, the first and the last among them."""
    is_sent = np.random.default_rng(0).random(600) < 0.35
    is_sent[[0, -1]] = True
    return np.where(is_sent, link, np.nan)


@pytest.mark.parametrize(
    ("name", "spell", "period"),
    [
        ("step", lambda k: k + 7, None),
        ("time_s", lambda k: f"{0.02 * k:.2f}", 0.02),
        ("t (ms)", lambda k: 250 * k, 0.25),
        ("micros", lambda k: 500 * k + 13, 0.0005),
        ("time [min]", lambda k: 5 * k, 300),
        ("timestamp", lambda k: 1_741_075_200 + 30 * k, 30),
        ("timestamp", lambda k: 1_741_075_200_000 + 100 * k + k * k % 7, 0.1),
        ("when", lambda k: datetime(2025, 3, 4, 23, 50) + timedelta(seconds=2 * int(k)), 2),
    ],
)
def test_rows_are_placed_by_their_time_in_any_unit(read, attempts, name, spell, period):
    steps = np.flatnonzero(~np.isnan(attempts))
    header, *rows = table(f"{name},ack", map(spell, steps), attempts[steps].astype(int))
    for lines in (rows, rows[::-1], [*rows[:9], rows[10], rows[9], rows[11], *rows[11:]]):
        record = read([header, *lines])
        np.testing.assert_equal(record.delivered, attempts)
        assert (record.period, record.remarks.warnings) == (period, [])


@pytest.mark.parametrize(("jitter", "period"), [(0.05, None), (0.15, None), (0.25, 1.0)])
def test_jitter_and_drift_neither_merge_steps_nor_add_any(read, link, jitter, period):
    rng = np.random.default_rng(1)
    times = STEPS + rng.uniform(-jitter, jitter, 600) + rng.normal(0, 0.01, 600).cumsum() + 3 * (STEPS / 600) ** 2
    record = read(table("time_s,ack", times.round(3), link), period=period)
    assert (record.delivered.tolist(), record.period) == (link.tolist(), pytest.approx(1, rel=0.01))


def test_a_step_that_no_two_rows_show_is_their_common_divisor(read):
    steps = np.append(0, np.tile([2, 3, 5, 2], 20)).cumsum()
    record = read(table("time_ms,ack", 40 * steps, [1] * 80 + [0]))
    assert (np.flatnonzero(~np.isnan(record.delivered)).tolist(), record.period) == (steps.tolist(), 0.04)


def test_irregular_times_need_a_period(read):
    times = (0.1 + np.random.default_rng(0).exponential(1, 300)).cumsum().round(4)
    lines = table("time_s,ack", times, STEPS[:300] % 5 > 0)
    with pytest.raises(ValueError, match=r"no regular step.*--period"):
        read(lines)
    assert np.flatnonzero(~np.isnan(read(lines, period=0.1).delivered)) == pytest.approx((times - times[0]) * 10, abs=1)
    assert len(read(lines, time=["none"]).delivered) == 300


def test_a_clock_coarser_than_the_rows_keeps_their_order(read, link):
    lines = table("time_s,ack", (STEPS + 3) // 10, link)
    record = read(lines)
    assert (record.delivered.tolist(), record.period) == (link.tolist(), 0.1)
    assert "--period 0.1." in record.remarks.warnings[0]
    assert read(lines, period=0.1).remarks.warnings == []


def test_a_clock_with_no_unit_gives_no_period_in_silence(read, link):
    lines = table("time,ack", (0.02 * STEPS).round(2), link)
    assert read(lines).period is None
    assert "--period 0.02" in read(lines).remarks.warnings[0]
    assert (read(lines, period=0.02).period, read(lines, period=0.02).remarks.warnings) == (0.02, [])
    assert "was taken for 0.5 s" in read(lines, period=0.5).remarks.warnings[0]


def test_a_decimal_comma_in_the_time_is_no_thousands_separator(read, link):
    rows = [f"{10 + 0.02 * k:.3f};{ack}".replace(".", ",") for k, ack in enumerate(link)]
    assert read(["time_s;ack", *rows]).period == 0.02


def test_a_clock_that_starts_again_goes_on(read, link):
    record = read(table("millis,ack", STEPS % 400 * 50, link))
    assert (record.delivered.tolist(), record.period) == (link.tolist(), 0.05)
    assert "starts again 1 time(s), first at row 402" in record.remarks.warnings[0]


@pytest.mark.parametrize(
    ("times", "flags", "message"),
    [
        (np.where(STEPS < 300, STEPS, STEPS + 1e12), {}, "limit is 10,000,000.*before row 302"),
        (STEPS, {"period": 1e-9}, "limit is 10,000,000"),
        (STEPS, {"period": 10}, "leave out --period"),
        (STEPS * 37 % 11 + 0.5, {"time": ["time_s"]}, "the time falls.*--time none"),
    ],
)
def test_times_that_cannot_be_used_are_refused(read, link, times, flags, message):
    with pytest.raises(ValueError, match=message):
        read(table("time_s,ack", times, link), **flags)


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        (["OK", "no ack", "ok", "Timeout"], {"delivered": ["ok"]}),
        (["sent", "NACK", "acked", "CRC"], {"delivered": ["sent", "ACKED"]}),
        (["200", "504", "200.0", "0"], {"delivered": ["200"]}),
        (["None", "E1", "None", "E2"], {"delivered": ["None"]}),
        (["TRUE", "false", "True", "0"], {}),
        (["\x1b[32mOK\x1b[0m", "not ok", "ＯＫ", "\x1b[31mlost\x1b[0m"], {"delivered": ["ok"]}),
        (["1E+00", "0E+00", "1.000e+00", "0.0"], {}),
        (["1", "NA", "1.0", "-"], {"empty": "lost", "missing": ["-"]}),
        (["12.5", "NA", "7", "NaN"], {"empty": "lost"}),
        (["NA", "1", "NA", "1"], {"empty": "delivered", "losses": True}),
    ],
)
def test_outcomes_may_be_words_codes_or_empty_cells(read, link, words, flags):
    shifted = np.roll(link, -5)  # so that the first row is a loss
    cells = [words[1 - ack + 2 * (k % 2)] for k, ack in enumerate(shifted)]
    stamps = [datetime(2025, 3, 4) + timedelta(seconds=k) for k in range(600)]
    for lines in (table("status", cells), table("step,status", STEPS, cells), table("time,status", stamps, cells)):
        record = read(lines, **flags)
        assert (record.delivered.tolist(), record.remarks.warnings) == (shifted.tolist(), [])


def test_a_word_that_resembles_a_delivery_is_pointed_out(read):
    lines = table("step,status", range(9), ["Success", "Timeout", "Success (retry)"] * 3)
    (warning,) = read(lines, delivered=["success"]).remarks.warnings
    assert warning.endswith("add --delivered 'Success (retry)'.")


@pytest.mark.parametrize(
    ("name", "good", "bad", "advice"),
    [
        ("rtt", STEPS * 37 % 61 + 10, "timeout", "--empty lost --missing timeout"),
        ("rtt", STEPS * 37 % 61 + 10, "*", "--empty lost --missing '*'"),
        ("rtt", STEPS % 2 + 10, "Timed out", "--empty lost --missing 'Timed out'"),
        ("status", "ack", "no_ack", "--delivered ack"),
        ("status", "ERR_OK", "NOT_OK", "--delivered ERR_OK"),
        ("status", "sent", "noack", "--delivered sent"),
        ("status", "NA", "timeout", "--empty delivered"),
        ("lost", "no", "yes", "--delivered no"),
        ("status", "200", "504", "--delivered WORD"),
    ],
)
def test_advice_never_takes_a_failure_for_a_delivery_however_common(read, link, name, good, bad, advice):
    with pytest.raises(ValueError, match=re.escape(f"--column {name} {advice}") + "$"):
        read(table(f"step,{name}", STEPS, np.where(link, bad, np.asarray(good, str))))


@pytest.mark.parametrize(
    ("good", "bad", "flags"),
    [
        (STEPS * 37 % 61 + 10, "timeout", {"empty": "lost", "missing": ["timeout"]}),
        (STEPS * 37 % 61 + 10, "0", {"empty": "lost", "missing": ["0"]}),
        ("NA", "timeout", {"empty": "delivered"}),
    ],
)
def test_a_loss_may_be_the_only_thing_that_has_a_word_or_a_code(read, link, good, bad, flags):
    record = read(table("step,rtt", STEPS, np.where(link, np.asarray(good, str), bad)), **flags)
    assert (record.delivered.tolist(), record.remarks.warnings) == (link.tolist(), [])


def test_a_failure_that_is_named_as_a_delivery_is_pointed_out(read, link):
    lines = table("step,rtt", STEPS, np.where(link, (STEPS * 37 % 61 + 10).astype(str), "timeout"))
    (warning,) = read(lines, column="rtt", delivered=["timeout"]).remarks.warnings
    assert re.search("inverted.*--empty lost --missing timeout", warning)


@pytest.mark.parametrize(("one", "other"), [("1.1", "1.10"), ("1.10", "1.1"), ("0010", "10"), ("a", "A")])
def test_where_keeps_one_spelling_and_names_the_others(read, link, one, other):
    lines = table("node,ack", [one, other] * 600, np.column_stack([link, np.ones(600, int)]).ravel())
    record = read(lines, where=[f"node={one}"])
    assert record.delivered.tolist() == link.tolist()
    assert record.remarks.warnings[0].endswith(f"add --where node={other}.")
    both = read(lines, where=[f"node={one}", f"node={other}"])
    assert (len(both.delivered), both.remarks.warnings) == (1200, [])


def test_where_does_not_choose_between_two_spellings(read):
    with pytest.raises(ValueError, match=r"one of '1\.1', '1\.10'$"):
        read(table("node,ack", ["1.1", "1.10", "2"] * 4, [1, 0] * 6), where=["node=1.100"])


def two_fields(counts):
    return [f"{each // 60:02}:{each % 60:02}" for each in counts]


@pytest.mark.parametrize(
    ("times", "given", "period"),
    [
        (two_fields(STEPS + 1200), None, 1),
        (two_fields((STEPS + 3300) % 3600), None, 1),
        ([*two_fields(STEPS[:300] + 3300), *(f"1:{each}" for each in two_fields(STEPS[:300]))], None, 1),
        (two_fields((STEPS + 1200) % 1440), None, 60),
        (two_fields(STEPS), 1, 1),
        (two_fields(STEPS), 60, 60),
    ],
    ids=["above 23", "past the hour", "stopwatch", "past midnight", "--period 1", "--period 60"],
)
def test_a_clock_of_two_fields_is_settled_by_its_values_or_by_the_period(read, link, times, given, period):
    record = read(table("time,ack", times, link), period=given)
    assert (record.delivered.tolist(), record.period, record.remarks.warnings) == (link.tolist(), period, [])


def test_a_clock_of_two_fields_that_nothing_settles_gets_a_warning(read, link):
    (warning,) = read(table("time,ack", two_fields(STEPS), link)).remarks.warnings
    assert re.search("read as hours and minutes.*--period 1 if they are MM:SS", warning)


def test_a_table_copied_with_its_fence_is_the_same_table(read, link):
    assert read(["```csv", *table("ack", link), "```"]).delivered.tolist() == link.tolist()


def test_a_spreadsheets_days_are_advised_as_days(read, link):
    lines = table("time,ack", (45_720 + STEPS / 1440).round(8), link)
    assert "add --period 60;" in read(lines).remarks.warnings[0]
    assert (read(lines, period=60).delivered.tolist(), read(lines, period=60).remarks.warnings) == (link.tolist(), [])


def test_a_delay_named_time_places_no_row(read, link):
    lines = table("seq,time", STEPS, np.where(link, STEPS * 37 % 11 + 2.5, np.nan))
    with pytest.raises(ValueError, match="--column time --empty lost"):
        read(lines)
    assert read(lines, column="time", empty="lost").delivered.tolist() == link.tolist()


def test_a_header_that_a_restart_repeats_is_no_loss(read, link):
    header, *rows = table("step,status", STEPS, np.where(link, "ok", "lost"))
    lines = [line for start in range(0, 600, 150) for line in (header, *rows[start : start + 150])]
    assert read(lines, delivered=["ok"]).delivered.tolist() == link.tolist()


def test_empty_cells_and_missing_rows_are_told_apart(read, attempts):
    steps = np.flatnonzero(~np.isnan(attempts))
    lines = table("step,ack", steps, np.where(attempts[steps], "1", ""))
    np.testing.assert_equal(read(lines, empty="lost").delivered, attempts)
    assert read(lines, empty="unsent").remarks.warnings[0].startswith("No row shows a loss")


@pytest.mark.parametrize("name", ["node", "radio"])
@pytest.mark.parametrize("order", ["time_s", "seq", "own counters"])
def test_interleaved_links_are_refused_and_one_can_be_chosen(read, link, name, order):
    rng = np.random.default_rng(0)
    rows = [
        (k + (1000 * index if order == "own counters" else 0), label, link[k] if label == "B" else 1)
        for k in STEPS
        for index, label in rng.permutation(np.array([*enumerate("ABC")], object))
    ]
    lines = table(f"{order},{name},ack", *zip(*rows, strict=True))
    with pytest.raises(ValueError, match=f"interleaved.*--where {name}="):
        read(lines, column="ack")
    record = read(lines, where=[f"{name}=b"])
    assert (record.delivered.tolist(), record.remarks.warnings) == (link.tolist(), [])


@pytest.mark.parametrize(
    ("name", "labels"), [("dev_eui", np.random.default_rng(0).integers(3, size=600)), ("which", STEPS % 4)]
)
def test_with_no_counter_a_name_or_taking_turns_shows_several_links(read, link, name, labels):
    (warning,) = read(table(f"{name},ack", labels, link), column="ack").remarks.warnings
    assert f"--where {name}=" in warning


@pytest.mark.parametrize("labels", [("A", "B"), (3, 7)])
def test_senders_in_random_order_show_by_their_own_bursts(read, link, labels):
    sender = np.random.default_rng(0).integers(2, size=1800)
    outcomes = np.where(sender, np.tile(link, 3), np.tile(link[::-1], 3))  # the two lose equally many
    (warning,) = read(table("who,ack", np.take(labels, sender), outcomes), column="ack").remarks.warnings
    assert "--where who=" in warning


def test_senders_with_no_bursts_show_by_their_names_and_loss_rates(read):
    rng = np.random.default_rng(0)
    sender = rng.integers(2, size=600)
    outcomes = rng.random(600) > 0.02 + 0.3 * sender
    (warning,) = read(table("who,ack", np.take(["A", "B"], sender), outcomes), column="ack").remarks.warnings
    assert "--where who=" in warning


@pytest.mark.parametrize("seed", range(3))
def test_settings_and_readings_of_one_link_raise_no_alarm_whatever_their_names(read, link, seed):
    rng = np.random.default_rng(seed)
    spreading = rng.integers(7, 10, 1800)
    outcomes = np.tile(link, 3) * (rng.random(1800) > 0.2 * (spreading == 7))
    strength = rng.integers(-3, 3, 1800) - np.where(outcomes, 80, 83)
    kind = rng.choice(["data", "beacon"], 1800)
    cause = np.where(outcomes, "ok", rng.choice(["crc", "timeout"], 1800))
    hops = 11 + np.arange(1800) % 16
    lines = table("a,b,c,d,channel,ack", spreading, strength, kind, cause, hops, outcomes)
    assert read(lines, column="ack").remarks.warnings == []


def test_other_columns_of_one_link_raise_no_alarm(read, link):
    rng = np.random.default_rng(0)
    others = [rng.integers(-90, -80, 600), rng.integers(7, 10, 600), STEPS // 200, 20 + np.sin(STEPS / 30).round(1)]
    lines = table("time_s,seq,rssi,sf,boot,temp,ack", STEPS // 2, STEPS % 16, *others, link)
    assert read(lines, column="ack", period=0.5).remarks.warnings == []


@pytest.mark.parametrize(
    ("name", "advice"), [("uptimeMs", "--time uptimeMs"), ("id", "--counter id"), ("frame no", "--counter 'frame no'")]
)
def test_an_unused_counter_or_clock_is_pointed_out(read, link, name, advice):
    steps = np.delete(STEPS, 500) * (20 if "time" in name else 1)
    (warning,) = read(table(f"{name},ack", steps, link[:599])).remarks.warnings
    assert advice in warning


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"where": ["node"]}, "NAME=VALUE"),
        ({"where": ["node=9"]}, "never holds '9'; give --where one of '1', '2'"),
        ({"where": ["node=1", "status=bad"]}, "no row meets"),
        ({"column": "status", "delivered": ["fine"]}, "never holds 'fine'"),
        ({"column": "seq", "counter": "seq"}, "different columns"),
        ({"column": "node", "sent": "status"}, "--sent needs 0 or false"),
    ],
)
def test_flags_that_do_not_fit_the_file_are_refused(read, flags, message):
    with pytest.raises(ValueError, match=message):
        read(table("seq,node,status", range(8), [1, 2] * 4, ["good", "bad"] * 4), **flags)
