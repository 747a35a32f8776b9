from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from dateutil import tz

from etc_gym._deploy.logs import dates


def true_steps(moments):
    return np.diff([each.timestamp() for each in moments]).tolist()


@pytest.mark.parametrize(
    ("layout", "months"), [("%d.%m.%Y", 6), ("%d.%m.%y", 12), ("%d.%m.%Y", 30), ("%d/%m/%Y", 14), ("%m/%d/%y", 14)]
)
def test_the_first_of_each_month_is_monthly(layout, months):
    moments = [datetime(2024 + k // 12, 1 + k % 12, 1, tzinfo=UTC) for k in range(months)]
    assert np.diff(dates.seconds([each.strftime(layout) for each in moments])).tolist() == true_steps(moments)


@pytest.mark.parametrize("day", ["%y-%m-%d", "%d-%m-%y", "%m-%d-%y", "%y/%m/%d", "%d.%m.%y", "%y.%m.%d", "%m.%d.%Y"])
@pytest.mark.parametrize(("clock", "hours", "count"), [("", 24, 8), ("", 24, 45), (" %H:%M", 1, 60)])
def test_days_in_any_order_step_evenly(day, clock, hours, count):
    moments = [datetime(2024, 3, 14) + timedelta(hours=hours * k) for k in range(count)]
    assert set(np.diff(dates.seconds([each.strftime(day + clock) for each in moments]))) == {3600 * hours}


@pytest.mark.parametrize("suffix", [" %Z", "%z", ""])
@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-03-30"),
        ("Europe/Berlin", "2024-10-26"),
        ("Europe/London", "2025-03-29"),
        ("America/New_York", "2024-03-09"),
        ("America/New_York", "2024-11-02"),
        ("Australia/Sydney", "2024-04-06"),
    ],
)
def test_a_change_of_the_clocks_is_no_gap(zone, day, minutes, suffix):
    start = datetime.fromisoformat(f"{day}T10:00Z")
    moments = [(start + timedelta(minutes=each)).astimezone(tz.gettz(zone)) for each in range(0, 1440, minutes)]
    assert moments[0].utcoffset() != moments[-1].utcoffset()
    cells = [each.strftime("%Y-%m-%d %H:%M" + suffix) for each in moments]
    assert set(np.diff(dates.seconds(cells))) == {60 * minutes}


@pytest.mark.parametrize(("day", "suffix"), [("2024-03-24", ""), ("2024-03-31", " UTC"), ("2024-03-31", " CET")])
def test_a_missing_hour_on_another_night_or_in_a_fixed_zone_is_a_gap(day, suffix):
    cells = [f"{day} {clock}{suffix}" for clock in ("01:30", "01:40", "01:50", "03:00", "03:10")]
    assert np.diff(dates.seconds(cells)).tolist() == [600, 600, 4200, 600]
