from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from etc_gym._deploy.logs import Hints, measurements
from support import DATA

LEVELS = np.array([[512, 509, 515, 511, 507, 513, 510, 516], [40, 43, 38, 41, 45, 39, 42, 44]]).T
VALUES = [[1.5, -2.0], [1120.25, 0.5], [3.0, 4e-5]]


@pytest.fixture
def read(tmp_path):
    def run(text, outputs=2, encoding="utf-8", period=None, **options):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return measurements.read_measurements(tmp_path / "data.csv", outputs, Hints(**options), period)

    return run


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n1120.25,0.5\n3,4e-5",
        "a,b\r\n1.5,-2\r\n1120.25,0.5\r\n3,4E-05\r\n\r\n,\r\n",
        "time (s),a,b\n0,1.5,-2\n0.1,1120.25,0.5\n0.2,3,4e-5\n",
        "1,1.5,-2\n2,1120.25,0.5\n3,3,4e-5\n",
        "when,a,b\n2024-01-01 10:00,1.5,-2\n2024-01-01 11:00,1120.25,0.5\n2024-01-01 12:00,3,4e-5\n",
        "01.02.2024;1,5;−2\n02.02.2024;1.120,25;0,5\n03.02.2024;3;4E-05\n",
        "Messung 7, Halle 2\n\nZeit;Höhe;Länge\n1;1,5;-2\n2;1 120,25;0,5\n3;3;0,00004\n",
        "Run 7,,\nt,a,b\ns,m,m\n1,1.5,-2\n2,1120.25,0.5\n3,3,4e-5\n",
        'sep=,\n"a","b"\n"1.5","-2"\n"1,120.25","0.5"\n"3","4e-5"\n',
        "a\tb\t\n1.5\t-2\t\n1120.25\t0.5\t\n3\t4e-5\t\n",
        "# a b\n  1.5   -2\n 1120.25  0.5\n 3  4e-5\n",
        "t,a,b,remarks\n1,1.5,-2,checked\n2,1120.25,0.5,\n3,3,4e-5,checked\n",
        "Sample rate,1000,Hz\nDate,2024-01-01,\ntime,a,b\n0,1.5,-2\n1,1120.25,0.5\n2,3,4e-5\n",
        "########\n# A logger\n########\na,b\n1.5,-2\n1120.25,0.5\n3,4e-5\n",
        "date,a,b\n1/9/2024,1.5,-2\n########,1120.25,0.5\n########,3,4e-5\n",
        "a,b\n-,-\n1.5,-2\n1120.25,0.5\n3,4e-5\n",
        "[10:00:01] a;b\n[10:00:02] 1,5;-2\n[10:00:03] 1120,25;0,5\n[10:00:04] 3;4e-5\n",
        "T,n\n1.5,-2\n1120.25,0.5\n3,4e-5\n",
        ",0,1\n0,1.5,-2\n1,1120.25,0.5\n2,3,4e-5\n",
        ",a,b\n,1.5,-2\n,1120.25,0.5\n,3,4e-5\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_spreadsheets_spellings_give_the_same_numbers(read, text, encoding):
    assert read(text, encoding=encoding).values.tolist() == VALUES


@pytest.mark.parametrize(
    "text",
    [
        "flow\n1,5\n7\n2,25\n",
        "1.5\n7\n2.25",
        "Nile\nyear,flow\n1871,1.5\n1872,7\n1873,2.25\n",
        'flow\n"1,5"\n7\n"2,25"',
    ],
)
def test_a_single_output_is_read(read, text):
    assert read(text, outputs=1).values.ravel().tolist() == [1.5, 7, 2.25]


def test_a_year_and_a_whole_number_are_not_a_decimal(read):
    record = read("Nile\n1871,1120\n1872,1160\n1873,963\n", outputs=1)
    assert (record.values.ravel().tolist(), record.times.tolist()) == ([1120, 1160, 963], ["1871", "1872", "1873"])
    assert read("1,5\n7,5\n2,25\n", outputs=1, decimal="comma").values.ravel().tolist() == [1.5, 7.5, 2.25]


@pytest.mark.parametrize("columns", [["höhe", "b"], ["Höhe,b"], ["4", "2"]])
def test_columns_are_chosen_by_name_or_number_in_the_order_given(read, columns):
    text = "t;b;note;Höhe\n1;-2;ok;1,5\n2;0,5;;1120,25\n3;4e-5;x;3\n"
    assert read(text, encoding="cp1252", columns=columns).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "outputs", "message"),
    [
        ("a,b\n1,2\n3,-\n5,6\n", 2, r"row 3, column 2 \('b'\) holds '-'"),
        ("a,b\n1,2\n3,#DIV/0!\n5,6\n", 2, "row 3, column 2"),
        ("Title\na,b\n1,2\n3,oops\n", 2, "row 4, column 2 .* holds 'oops'"),
        ("x,2\n3,4\n7,1\n", 2, "row 1, column 1 holds 'x'"),
        ("a,b\nabout 5,1\n3,4\n7,1\n", 2, "row 2, column 1 .* holds 'about 5'"),
        ("about 5,1\n3,4\n7,1\n", 2, "row 1, column 1 holds 'about 5'"),
        ("Rate,1000\n3,4\n7,1\n", 2, "heading or a faulty measurement.*--skip-rows 1"),
        ("a,b\n1,2\n3,inf\n", 2, "row 3, column 2"),
        ("a,b\n1,2\n3,4,5\n9,1\n", 2, "row 3 has 3 cells"),
        ("a,b,c\n1,2,3\n9,1,1\n2,2,2\n", 2, "3 column.*--columns"),
        ("time,a\n1,2\n2,5\n", 2, "1 column"),
        ("t;a\n1;1.120\n2;963\n", 1, "could be 1.12 or 1120"),
        ("a,b\n1,2\n2,5\n3,1\noops,4\n", 2, "row 5, column 1"),
        ("y\n1.6\n########\n1.7\n", 1, "row 3, column 1 .* holds '########'"),
        ("time,T,T_ref\n0,20,21\n1,22,21\n2,21,21\n", 1, "2 column.*--columns"),
        ("elapsed,x\n0,5\n1,2\n2,7\n3,1\n4,4\n", 2, "counts up like a time column"),
        ("a,b\n", 2, "no numbers"),
        ("", 2, "no numbers"),
        ("PK\3\4", 2, "save the sheet as CSV"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place(read, text, outputs, message):
    with pytest.raises(ValueError, match=f"data.csv: .*{message}"):
        read(text, outputs)


@pytest.mark.parametrize("times", [(1871, 1872, 1873), ("2024-01-01", "2024-01-02", "2024-01-03")])
def test_rows_of_totals_are_left_out_with_a_warning(read, times):
    record = read("when,flow\n{},5\n{},9\n{},4\nTotal,18\nMittel,6\n".format(*times), outputs=1)
    assert record.values.ravel().tolist() == [5, 9, 4]
    assert [warning[:18] for warning in record.warnings] == ["Row 5 has 'Total' ", "Row 6 has 'Mittel'"]


def test_gaps_and_reversals_in_time_are_pointed_out(read):
    assert "row 5" in read("t,a\n1,5\n2,5\n3,5\n7,5\n8,5\n", outputs=1).warnings[0]
    assert "backwards" in read("t,a\n3,5\n2,5\n1,5\n", outputs=1).warnings[0]
    assert read("t,a\n2024-01-01,5\n2024-02-01,5\n2024-03-01,5\n", outputs=1).warnings == []


@pytest.mark.parametrize(
    "times",
    [
        "30.01.2020 31.01.2020 01.02.2020 02.02.2020 03.02.2020 04.02.2020",
        "01/02/2020 02/02/2020 03/02/2020 04/02/2020 05/02/2020 06/02/2020",
        "2/27/20 2/28/20 2/29/20 3/1/20 3/2/20 3/3/20",
        "23:59:58 23:59:59 0:00:00 0:00:01 0:00:02 0:00:03",
    ],
)
def test_times_are_checked_in_local_spellings_too(read, times):
    def warnings(stamps):
        return "".join(read("when;y\n" + "".join(f"{stamp};5\n" for stamp in stamps), outputs=1).warnings)

    times = times.split()
    assert warnings(times) == ""
    assert "backwards" in warnings(times[::-1])
    assert "unevenly" in warnings(times[:3] + times[4:])


def test_a_word_under_the_header_does_not_vanish_in_silence(read):
    assert "'OVLD'" in read("y\nOVLD\n1.6\n1.2\n", outputs=1).warnings[0]


def test_a_rising_temperature_beside_a_time_column_is_a_measurement(read):
    assert read("time,T\n0,20\n1,21\n2,23\n", outputs=1).values.ravel().tolist() == [20, 21, 23]


def sample(name, outputs, period=None, **options):
    return measurements.read_measurements(DATA / "inputs" / name, outputs, Hints(**options), period)


@pytest.mark.parametrize(
    ("name", "outputs", "options"),
    [
        ("banner.csv", 1, {"columns": ["1"]}),
        ("banner.csv", 2, {}),
        ("serial_monitor.txt", 2, {}),
        ("serial_monitor.txt", 1, {"columns": ["2"]}),
        ("scope.csv", 1, {}),
        ("scope.csv", 1, {"columns": ["name:1"]}),
        ("numeric_header.csv", 2, {"skip_rows": 1}),
        ("rate_line.csv", 2, {}),
        ("date_space.txt", 1, {}),
        ("units_dash.csv", 1, {}),
        ("labview.lvm", 1, {}),
        ("hash_header.csv", 1, {"columns": ["level"]}),
        ("offset.csv", 1, {"period": 1800}),
    ],
)
def test_engineers_logs_give_their_eight_rows_and_no_warning(name, outputs, options):
    record = sample(name, outputs, **options)
    assert (record.values.tolist(), record.warnings) == (LEVELS[:, :outputs].tolist(), [])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("banner.csv", {}, "--columns from 1, 2.*ambiguous.*512,40.*--decimal comma"),
        ("serial_monitor.txt", {}, "2 column.*--columns.*--decimal comma"),
        ("scope.csv", {"columns": ["1"]}, "ambiguous.*number:1 or --columns name:1"),
    ],
)
def test_two_readings_are_both_named_with_the_flag_that_chooses(name, options, message):
    with pytest.raises(ValueError, match=message):
        sample(name, 1, **options)


@pytest.mark.parametrize(
    ("name", "outputs", "message"),
    [
        (
            "numeric_header.csv",
            2,
            "Row 1 is 0, 1, and was taken as a sample. If it names the columns, add --skip-rows 1",
        ),
        ("gap_date_time.csv", 1, "at row 6 (a gap"),
        ("gap_repeated.csv", 1, "at row 8 (a gap"),
        ("gap_millis.csv", 1, "at row 6 (a gap of 51 usual steps)"),
    ],
)
def test_a_doubtful_log_gets_one_warning_with_its_row(name, outputs, message):
    (warning,) = sample(name, outputs).warnings
    assert message in warning


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M:%S",
        "%b %d, %Y %H:%M",
        "%d/%m/%y;%H:%M",
        "%H:%M UTC",
        "%I:%M:%S %p",
    ],
)
def test_a_gap_and_the_period_are_found_in_every_spelling_of_time(read, layout):
    def warnings(minutes, period):
        stamps = (datetime(2024, 1, 31, 23, 57) + timedelta(minutes=each) for each in minutes)
        return read("".join(f"{stamp.strftime(layout)};5\n" for stamp in stamps), outputs=1, period=period).warnings

    assert warnings(range(8), 60) == []
    assert "row 6 (a gap of 3 usual" in warnings([0, 1, 2, 3, 4, 7, 8], 60)[0]
    assert "period is 60 s, but the plant's dt is 1;" in warnings(range(8), 1)[0]


@pytest.mark.parametrize(
    ("header", "step", "warns"),
    [("t (ms)", 100, False), ("t (ms)", 0.1, True), ("time", 100, False), ("time", 0.2, True), ("sample", 1, False)],
)
def test_the_period_is_compared_in_the_headers_unit(read, header, step, warns):
    text = f"{header},y\n" + "".join(f"{k * step:g},5\n" for k in range(6))
    assert bool(read(text, outputs=1, period=0.1).warnings) == warns


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "nan", "None", "#N/A", '""'])
def test_a_missing_value_is_nan_in_whole_or_in_part(read, gap):
    both = read(f"a,b\n{gap},2\n3,{gap}\n{gap},{gap}\n5,6\n7,1\n").values
    np.testing.assert_equal(both, [[np.nan, 2], [3, np.nan], [np.nan, np.nan], [5, 6], [7, 1]])
    np.testing.assert_equal(read(f"a\n1\n{gap}\n7\n", outputs=1).values.ravel(), [1, np.nan, 7])


def test_blank_rows_that_only_space_a_file_out_are_no_samples(read):
    for text in ("y\n1\n\n5\n\n2\n\n", "t,y\n0,1\n1,5\n,\n2,2\n"):
        assert read(text, outputs=1).values.ravel().tolist() == [1, 5, 2]


def test_comments_above_columns_that_spaces_separate_are_skipped(read):
    saved = sample("octave_log.txt", 1)
    assert (saved.values.ravel().tolist(), saved.warnings) == ([512, 509, 515, 511], [])
    for comment in ("# NOTE gain 2 or 3", "#gain 2 or 3"):
        assert read(f"{comment}\n1.5 -2\n1120.25 0.5\n{comment}\n3 4e-5\n").values.tolist() == VALUES


@pytest.mark.parametrize("outputs", [1, 2])
@pytest.mark.parametrize("options", [{}, {"index": False}, {"sep": "\t"}, {"index": False, "header": False}])
def test_a_slow_sensors_column_may_be_empty_in_most_rows(read, outputs, options):
    values = np.random.default_rng(0).normal(size=(30, outputs)).round(2)
    values[np.arange(30) % 10 != 3, -1] = np.nan
    frame = pd.DataFrame(values, columns=["speed", "place"][-outputs:])
    np.testing.assert_array_equal(read(frame.to_csv(**options), outputs).values, values)


def test_a_short_row_between_spaces_is_refused_unless_it_has_only_its_time(read):
    with pytest.raises(ValueError, match="row 3 has too few cells"):
        read("t a b\n0 1.5 -2\n1  0.5\n2 3 4\n3 1 1\n")
    assert np.isnan(read("t a b\n0 1.5 -2\n1\n2 3 4\n3 1 1\n").values[1]).all()


LEVEL = [512, 509, 515, 511, 508, 514, 517, 513, 510, 516, 512, 509]


@pytest.mark.parametrize(
    ("name", "options", "warning"),
    [
        ("zone_name.csv", {"columns": ["level"]}, None),
        ("gmt_offset.csv", {}, None),
        ("jitter_gap.csv", {"columns": ["field.level"]}, "at row 8 (a gap"),
        ("split_date_gap.txt", {"columns": ["level"]}, "at row 9 (a gap of 6 usual"),
        ("split_date_gap.txt", {"time": ["1,2,3,4,5"]}, "at row 9 (a gap of 6 usual"),
        ("split_date_gap.txt", {"columns": ["level"], "time": ["none"]}, None),
        ("unused_code.txt", {"columns": ["level"]}, None),
        ("hash_column.csv", {"columns": ["level"]}, None),
        ("widths_row.tsv", {"columns": ["level"]}, None),
    ],
)
def test_loggers_files_give_the_level(name, options, warning):
    record = sample(name, 1, **options)
    assert record.values.ravel().tolist() == LEVEL
    assert [warning in each for each in record.warnings] == [True] * bool(warning)


def test_a_code_for_a_missing_value_is_pointed_out_and_can_be_declared(cli, read):
    command = (
        "etc-gym simulate --json --plant",
        DATA / "inputs/level.toml",
        "--measurements",
        DATA / "inputs/sentinel.csv",
    )
    (warning,) = cli(*command).json["warnings"]
    assert warning.startswith("Row 8, column 2 ('level') holds -9999")
    assert warning.endswith("add --missing -9999.")
    declared = cli(*command, "--missing", "-9999").json
    assert (declared["missing"], declared["warnings"]) == (1, [])
    np.testing.assert_equal(
        read("y\n1\nMM\n-99.0\n999\n", 1, missing=["mm", "-99"]).values.ravel(), [1, np.nan, np.nan, 999]
    )
    assert read("y\n998\n999\n1003\n", 1).warnings == []


TIMES = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%f",
    "%d.%m.%Y %H:%M",
    "%m/%d/%y %I:%M:%S %p",
    "%H:%M:%S",
    "%b %d, %Y %H:%M",
]
ZONES = ["", "", " UTC", " CEST", "Z", "+02:00", " +0200", " -07:00", " GMT+0200", " Europe/Paris"]


def random_log(rng):
    """Its text, and the numbers under each name. The last says whether the header has one name for each cell."""

    def pick(options):
        return options[rng.integers(len(options))]

    separator, layout, zone = pick([",", ",", ";", "\t", "|", " "]), pick(TIMES), pick(ZONES)
    numbers = {name: rng.integers(100, 900, 9).tolist() for name in ("level", "humidity", "lat")[: rng.integers(1, 4)]}
    unused = {"site": ["AB"] * 9, "wave": ["MM"] * 9, "spare": [""] * 9, "note": [""] * 9}
    kept = {name: cells for name, cells in unused.items() if rng.random() < 0.3 and (cells[0] or separator != " ")}
    names = rng.permutation([*numbers, *kept]).tolist()
    columns = [(numbers | kept)[name] for name in names]
    stamps = [(datetime(2025, 4, 8, 6) + timedelta(minutes=step)).strftime(layout) + zone for step in range(9)]
    style = pick(["column", "column", "inner", "console", "none"]) if separator != " " else pick(["column", "none"])
    if style in ("column", "inner"):
        place, is_regular = int(style == "inner"), rng.random() < 0.8
        names.insert(
            place, pick(["time", "stamp", "when"] if is_regular else ["date time", "time, local", "time of day"])
        )
        columns.insert(place, stamps)
    rows = [separator.join(map(str, cells)) for cells in zip(*columns, strict=True)]
    if style == "console":
        form = pick(["{} -> {}", "[{}] {}", "{} {}"])
        form = "[{}] {}" if rows[0].count(",") == 1 or not rows[0][0].isalnum() else form  # or it has two readings
        rows = [form.format(stamp, row) for stamp, row in zip(stamps, rows, strict=True)]
    marker = pick(["", "", "%", "% ", "# "]) if style != "console" else ""
    top = pick(["", "", "# A logger\n", "Site: weir\n"]) if not marker else ""
    is_plain = not any(separator in name for name in names) and len(names) > 1
    return top + marker + separator.join(names) + "\n" + "\n".join(rows) + "\n", numbers, is_plain


@pytest.mark.parametrize("seed", range(4))
def test_a_name_stays_with_its_own_cells(read, seed):
    """A header with one name for each cell must be read. Any other may be refused, but never misread."""
    rng = np.random.default_rng(seed)
    plain_logs = 0
    for _ in range(150):
        text, numbers, is_plain = random_log(rng)
        plain_logs += is_plain
        name = list(numbers)[rng.integers(len(numbers))]
        try:
            record = read(text, 1, columns=[name])
        except ValueError:
            assert not is_plain, text
        else:
            assert record.values.ravel().tolist() == numbers[name], text
            assert not is_plain or record.warnings == [], text
    assert plain_logs > 10  # or refusing every log would pass


def log(header, row, steps=range(8)):
    """``row`` may use the step ``t``, the row's own number ``k``, ``level`` and ``humidity``."""
    cells = enumerate(zip(steps, LEVELS.tolist(), strict=True))
    return header + "".join(row.format(k=k, t=t, level=a, humidity=b) + "\n" for k, (t, (a, b)) in cells)


@pytest.mark.parametrize(
    ("header", "row", "column"),
    [
        ("", "2025-04-08 06:00:{t:02} {level} {humidity}", "3"),
        ("", "2025-04-08, 06:00:{t:02}, {level}, {humidity}", "3"),
        ("", "04/08/25 06:00:{t:02} AM {level} {humidity}", "2"),
        ("", "06:00:{t:02} +0{level} {humidity}", "2"),
        ("", "2025-04-08 06:00:{t:02},125 {level}", "2"),
        ("Datum Zeit level humidity\n", "2025-04-08 06:00:{t:02} {level} {humidity}", "level"),
        ("date time level humidity\n", "04/08/25 06:00:{t:02} AM {level} {humidity}", "level"),
        ("date, time, level\n", "2025-04-08, 06:00:{t:02}, {level}", "level"),
        ("level humidity\n", "[06:00:{t:02}] {level} {humidity}", "level"),
        ("when,level\n", "Tue Apr  8 06:00:{t:02} 2025,{level}", "level"),
        ("when,level\n", "2025.04.08 06:00:{t:02},{level}", "level"),
        ("utc,local,level\n", "2025-04-08 06:00:{t:02},2025-04-08 08:00:{t:02},{level}", "level"),
        ("clock,date,level\n", "06:00:{t:02},2025-04-08,{level}", "level"),
        ("A title\n%RH,t\n", "{level},{t}", "%RH"),
        ("unit,t,level\n", "%RH,{t},{level}", "level"),
        ("level,elapsed\n", "{level},{t}", "level"),
        ("node,uptime,level\n", "7,{t}000,{level}", "level"),
        (",epoch,level\n", "{k},17440920{t:02},{level}", "level"),
        ("sample,t,level\n", "{k},{t},{level}", "level"),
        ("year, month, day, hour, level\n", "2025, 04, 08, {t:02}, {level}", "level"),
    ],
)
def test_the_level_and_a_gap_are_found_wherever_the_time_is(read, header, row, column):
    even = read(log(header, row), 1, columns=[column])
    assert (even.values.ravel().tolist(), even.warnings) == (LEVELS[:, 0].tolist(), [])
    (warning,) = read(log(header, row, [0, 1, 2, 3, 4, 9, 10, 11]), 1, columns=[column]).warnings
    assert "a gap of 5 usual steps" in warning


@pytest.mark.parametrize(
    ("header", "layout", "unit"), [("year,month", "%Y,%m", "MS"), ("day,month,year", "%d,%m,%Y", "D")]
)
def test_a_calendar_may_lack_the_day_or_begin_with_it(read, header, layout, unit):
    rows = [f"{day.strftime(layout)},5\n" for day in pd.date_range("2024-10-28", periods=10, freq=unit)]
    assert read(f"{header},y\n" + "".join(rows), 1).warnings == []
    assert "row 8 (a gap" in read(f"{header},y\n" + "".join(rows[:6] + rows[8:]), 1).warnings[0]


def test_one_name_chooses_both_the_day_and_the_clock(read):
    text = log("time level\n", "2025-04-08 06:00:{t:02} {level}", [0, 1, 2, 3, 4, 9, 10, 11])
    assert "a gap of 5" in read(text, 1, time=["time"]).warnings[0]


def test_a_rising_column_beside_the_time_is_not_checked_for_gaps(read):
    text = "year,level,sum\n" + "".join(f"{1871 + k},5,{each}\n" for k, each in enumerate([1, 2, 3, 4, 5, 9, 10, 11]))
    assert read(text, 1, columns=["level"]).warnings == []


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ('t,level,note\n0,1,\n1,5,"open\n2,7,\n3,4,\n', "Row 3 opens a quote"),
        ("t,a,level,b\n0,40,512,1\n1,509,1\n2,38,515,1\n3,38,515,1\n", "Row 3 has too few cells"),
        ("# t,level,a\n0,512,40\n1,509,43\n# t,a,level\n2,38,515\n", "Row 4 is as wide as the data"),
        (log("t,a,level,note\n", "{t},{humidity},5,{level}"), "Column 4 is named 'note' but holds '512'"),
        (log("time a level air temp\n", "2025-04-08 06:00:0{t} {humidity} {level} 7"), "Column 2 is named 'a' but"),
        (log("date,millis,level\n", "2025-04-08,{t}000,{level}", [5, 6, 7, 8, 0, 1, 2, 3]), "unevenly at row 6"),
        ("level\n1\n5\n-999999.9\n2\n", "add --missing -999999.9."),
        ("level\n-9999\n-9999\n-9999\n", "add --missing -9999."),
    ],
)
def test_what_may_be_a_wrong_number_gets_a_warning(read, text, warning):
    (found,) = read(text, 1, columns=["level"]).warnings
    assert warning in found


def test_an_input_is_searched_for_nines_but_may_be_at_its_limit(read):
    text = "y,u\n1,0\n5,0\n3,{}\n2,0\n"
    assert "holds -9999" in read(text.format(-9999), 1, inputs=["u"]).warnings[0]
    assert read(text.format(255), 1, inputs=["u"]).warnings == []


@pytest.mark.parametrize("text", ["MM\n5\n2\n", "y\nMM\n5\n2\n", "t,y\n06:00,MM\n06:01,5\n06:02,2\n", "y\n-\n5\n2\n"])
def test_a_declared_code_in_the_first_row_is_no_header(read, text):
    record = read(text, 1, missing=["MM", "-"])
    np.testing.assert_equal((record.values.ravel(), record.warnings), ([np.nan, 5, 2], []))


def test_a_first_row_of_faults_does_not_vanish(read):
    with pytest.raises(ValueError, match=r"row 2, column 1 .* holds 'inf'"):
        read("a,b\ninf,inf\n1,5\n7,2\n")


def test_a_header_of_date_and_time_does_not_cover_an_unnamed_column(read):
    with pytest.raises(ValueError, match="no row above the data has 4 names"):
        read(log("date time level\n", "2025-04-08 06:00:0{t} {level} {humidity}"), 1, columns=["level"])


def test_a_garbled_time_is_pointed_out(read):
    (warning,) = read("t;y\n06:00 +02:00;1\n06:01 +02:00;5\n06:02 +99:00;2\n06:03 +02:00;7\n", 1).warnings
    assert "row 4 cannot be read" in warning


@pytest.mark.parametrize(("start", "period", "warnings"), [(0, 1, 0), (0, 60, 0), (0, 5, 1), (30, 1, 0), (30, 60, 1)])
def test_a_clock_of_two_fields_fits_a_plant_in_any_reading_that_it_allows(read, start, period, warnings):
    text = "time,y\n" + "".join(f"{start:02}:{k:02},{k * k % 7}\n" for k in range(20))
    assert len(read(text, outputs=1, period=period).warnings) == warnings
