import pytest

from etc_gym._logs import measurements

VALUES = [[1.5, -2.0], [1120.25, 0.5], [3.0, 4e-5]]


@pytest.fixture
def read(tmp_path):
    def run(text, outputs=2, encoding="utf-8", **options):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return measurements.read_measurements(tmp_path / "data.csv", outputs, **options)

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
    assert (record.values.ravel().tolist(), record.times) == ([1120, 1160, 963], ["1871", "1872", "1873"])
    assert read("1,5\n7,5\n2,25\n", outputs=1, decimal="comma").values.ravel().tolist() == [1.5, 7.5, 2.25]


@pytest.mark.parametrize("columns", [["höhe", "b"], ["Höhe,b"], ["4", "2"]])
def test_columns_are_chosen_by_name_or_number_in_the_order_given(read, columns):
    text = "t;b;note;Höhe\n1;-2;ok;1,5\n2;0,5;;1120,25\n3;4e-5;x;3\n"
    assert read(text, encoding="cp1252", columns=columns).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "outputs", "message"),
    [
        ("a,b\n1,2\n3,\n5,6\n", 2, r"row 3, column 2 \('b'\) is empty"),
        ("a,b\n1,2\n,\n5,6\n", 2, r"row 3, column 1 \('a'\) is empty"),
        ("Title\na,b\n1,2\n3,oops\n", 2, "row 4, column 2 .* holds 'oops'"),
        ("x,2\n3,4\n7,1\n", 2, "row 1, column 1 holds 'x'"),
        ("NaN\n3\n7\n", 1, "row 1, column 1 holds 'NaN'"),
        ("a\n1\n\n7\n", 1, "row 3, column 1 .* is empty"),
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
