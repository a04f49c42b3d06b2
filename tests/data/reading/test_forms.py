"""Each way of writing a table, on invented values."""

import bz2
import datetime
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_array_equal

from decomp_ensemble import InputError, read_series

NAN = np.nan
PLAIN = "time,north\n2024-05-13 23:30,1\n2024-05-13 23:45,2\n2024-05-14 00:00,3\n"


def check(table, columns=None, start="2024-05-13 23:30", step="15min"):
    columns = {"north": [1, 2, 3]} if columns is None else columns
    assert list(table) == list(columns)
    assert_array_equal(table.to_numpy().T, list(columns.values()))
    assert table.index.tolist() == pd.date_range(start, periods=len(table), freq=step).tolist()


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def tarred(data):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        (member := tarfile.TarInfo("a.csv")).size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return content.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, tarred, lambda data: zipped(a=data)])
def test_compression_is_told_from_the_content(read, pack):
    check(read(pack(PLAIN.encode())))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((encoding, "Süd 北") for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(("cp1252", name) for name in ("Straße Süd", "Süd", "Año", "Trafikkmengde på", "Temperatur (°C)")),
        ("cp1250", "Łódź Główna"),
        ("cp1251", "Север"),
        ("koi8-r", "Северная кольцевая дорога"),
        ("cp932", "交通量 ポート上り"),
    ],
)
def test_encodings(read, encoding, name):
    check(read(PLAIN.replace("north", name).encode(encoding)), {name: [1, 2, 3]})


def test_one_accent_among_many_digits_shows_the_code_page(read):
    times = pd.date_range("2024-05-13", periods=12_000, freq="min")
    rows = "".join(f"{time},north,1\n" for time in times) + f"{times[-1]},Zählstelle,1\n"
    assert list(read(f"time,site,flow\n{rows}".encode("cp1252"))) == ["north", "Zählstelle"]


def test_utf_8_is_never_taken_for_a_code_page(read):
    table = pd.DataFrame(1, pd.date_range("2024-05-13", periods=3, freq="5min"), range(2000)).add_prefix("Sü")
    assert list(read(table.to_csv().encode())) == list(table)


def test_a_guessed_code_page_is_said_to_be_one_and_can_be_overridden(read, caplog):
    content = PLAIN.replace("north", "Průhonice").encode("cp1250")
    read(content)
    assert "is a guess" in caplog.text
    assert list(read(content, encoding="cp1250")) == ["Průhonice"]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("separator", [",", ";", "\t", "|", ", "])
def test_separators_and_line_ends(read, separator, end):
    check(read(PLAIN.replace(",", separator).replace("\n", end)))


def test_columns_aligned_with_spaces(read):
    check(read("date       time  north\n2024-05-13 23:30     1\n2024-05-13 23:45     2\n2024-05-14 00:00     3\n"))


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("Counts\n\n", ""),
        ("sep=,\n", "\n\n"),
        ("From,2024-05-13\nTo,2024-05-14\n\n", "Total,6\n"),
        ("2024-06-01\nSite 12,Main St,northbound,4\n", "\nPrinted on 2024-06-01\n(c) Roads\n"),
        ("# a comment, with a comma\n", ",\n,\n"),
    ],
)
def test_titles_and_footers(read, above, below):
    check(read(above + PLAIN + below))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("\n", "\n\n"),
        "".join(f",{line}\n" for line in PLAIN.splitlines()),
        PLAIN.replace("north\n", "north\n,[veh]\n"),
        PLAIN.replace("2\n", "2\ntime,north\n"),
        PLAIN.replace("2\n", "2\nTotal,3\n"),
        PLAIN.replace("time,", ","),
        PLAIN.replace("time,north", '" TIME ","north "'),
        ",time,north\n0,2024-05-13 23:30,1\n1,2024-05-13 23:45,2\n2,2024-05-14 00:00,3\n",
        "north,時刻\n3,2024-05-14 00:00\n1,2024-05-13 23:30\n2,2024-05-13 23:45\n",
    ],
)
def test_what_stands_around_the_values_is_passed_over(read, text):
    check(read(text))


def test_without_a_header_no_row_is_lost(read):
    check(read(PLAIN.split("\n", 1)[1]), {"value": [1, 2, 3]})
    table = read("Title\n2024-05-13 23:30,,\n2024-05-13 23:45,2,5\n2024-05-14 00:00,3,6")
    check(table, {"column 2": [NAN, 2, 3], "column 3": [NAN, 5, 6]})


@pytest.mark.parametrize(
    "stamps",
    [
        "2024-05-13T23:30:00|2024-05-13T23:45:00|2024-05-14T00:00:00",
        "13/05/2024 23:30|13/05/2024 23:45|14/05/2024 0:00",
        "5/13/24 11:30 PM|5/13/24 11:45 PM|5/14/24 12:00 AM",
        "13.5.2024 23.30|13.5.2024 23.45|14.5.2024",
        "13-May-2024 23:30|13-May-2024 23:45|14-May-2024 00:00",
        '"Mon, May 13, 2024 11:30 pm"|"Mon, May 13, 2024 11:45 pm"|"Tue, May 14, 2024 12 am"',
        "2024年5月13日 23:30|2024年5月13日 23:45|2024年5月14日 0:00",
        "202405132330|202405132345|202405140000",
        "1715643000|1715643900|1715644800",
        "1715643000000|1715643900000|1715644800000",
        "45425.9791666667|45425.9895833333|45426",
        "2024-05-13 23:30:03|2024-05-13 23:44:58|2024-05-14 00:00:01",
        "2024-05-13 23:44|2024-05-13 23:59|2024-05-14 00:14",
        "2024-05-13 23:44:59|2024-05-13 23:59:59|2024-05-14 00:14:59",
        "2024-05-13 23:45|2024-05-13 24:00|2024-05-14 00:15",
    ],
)
def test_time_stamps(read, stamps):
    check(read("time,north\n" + "".join(f"{stamp},{n}\n" for n, stamp in enumerate(stamps.split("|"), 1))))


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("Date,Time", "2024-05-13,23:30|2024-05-13,23:45|2024-05-14,00:00"),
        ("Date,Time", '5/13/2024,="2330"|5/13/2024,="2345"|5/14/2024,="0000"'),
        ("Date,Time", "20240513,2330|20240513,2345|20240514,0"),
        ("Date,Time", "2024-05-13,23:30|,23:45|2024-05-14,00:00"),
        ("Date,Time", "45425,0.97916667|45425,0.98958333|45426,0"),
        ("Date,Interval", "2024-05-13,23:30-23:45|2024-05-13,23:45-24:00|2024-05-14,00:00-00:15"),
        ("Čas,Den", "23:30,13.05.2024|23:45,13.05.2024|0:00,14.05.2024"),
        ("Date,To,From", "2024-05-13,23:45,23:30|2024-05-13,00:00,23:45|2024-05-14,00:15,00:00"),
        ("Date,Time ending", "2024-05-13,23:45|2024-05-14,00:00|2024-05-14,00:15"),
        ("Date,Hour,Minute", "2024-05-13,23,30|2024-05-13,23,45|2024-05-14,0,0"),
        ("Year,Month,Day,Hour,Minute", "2024,5,13,23,30|2024,5,13,23,45|2024,5,14,0,0"),
    ],
)
def test_date_and_time_in_separate_columns(read, header, stamps):
    check(read(f"{header},north\n" + "".join(f"{stamp},{n}\n" for n, stamp in enumerate(stamps.split("|"), 1))))


def test_stamps_at_the_ends_of_intervals_can_be_declared(read):
    check(read(PLAIN, stamps="end"), start="2024-05-13 23:15")


def test_the_date_order_comes_from_the_whole_column_or_is_asked_for(read):
    days = pd.date_range("2024-03-01", "2024-03-13", freq="h")
    for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        assert read("t,a\n" + "".join(f"{day:{form}},1\n" for day in days)).index.equals(days)
    text = "t,a\n01/03/2024 08:00,1\n01/03/2024 09:00,2\n"
    with pytest.raises(InputError, match=r"'01/03/2024 08:00' in row 2.*read\.date_order"):
        read(text)
    assert read(text, date_order="month_first").index[0] == pd.Timestamp("2024-01-03 08:00")
    with pytest.raises(InputError, match="no date in the calendar"):
        read("t,a\n13/03/2024 08:00,1\n03/14/2024 09:00,2\n")


@pytest.mark.parametrize(
    ("separator", "cells", "values"),
    [
        (";", "1,5|2|3,25", [1.5, 2, 3.25]),
        (";", "1.234,5|2|1.000", [1234.5, 2, 1000]),
        (",", '"1,234"|987|"12,000"', [1234, 987, 12000]),
        (",", '"1,5"|2|3', [1.5, 2, 3]),
        (",", "1.234|2.500|3", [1.234, 2.5, 3]),
        (";", "1.234|987|2.000", [1234, 987, 2000]),
        (";", "1\u00a0234|1'500|1e3", [1234, 1500, 1000]),
        (",", "-1|*|4", [NAN, NAN, 4]),
        (",", "NA||0", [NAN, NAN, 0]),
        (",", "-1|-2.5|4", [-1, -2.5, 4]),
    ],
)
def test_numbers_and_missing_markers(read, separator, cells, values):
    times = ["time", "2024-05-13 23:30", "2024-05-13 23:45", "2024-05-14 00:00"]
    text = "\n".join(map(separator.join, zip(times, ["north", *cells.split("|")], strict=True)))
    check(read(text), {"north": values})


def test_marks_and_markers_that_the_file_leaves_open_take_an_option(read):
    text = "t;a\n2024-05-13 23:30;1.234\n2024-05-13 23:45;2.500\n"
    with pytest.raises(InputError, match=r"'1\.234'.*read\.decimal"):
        read(text)
    check(read(text, decimal="comma"), {"a": [1234, 2500]})
    check(read(PLAIN.replace(",1", ",9999.0").replace(",2", ",off"), missing=[9999, "off"]), {"north": [NAN, NAN, 3]})
    check(read(PLAIN.replace(",1", ",-1"), quantity="other"), {"north": [-1, 2, 3]})


def test_a_last_line_that_is_still_being_written_is_left_out(read):
    check(read("t,a,b\n2024-05-13 23:30,11,4\n2024-05-13 23:45,12,5\n2024-05-14 00:00,1"), {"a": [11, 12], "b": [4, 5]})


def test_a_decimal_comma_that_splits_a_cell_is_refused(read):
    with pytest.raises(InputError, match="Row 3 has '5' beyond the header"):
        read(PLAIN.replace(",2", ",2,5"))


ROWS = [(datetime.datetime(2024, 5, 13, 23, 30) + datetime.timedelta(minutes=15 * n), n + 1.125) for n in range(3)]


def test_a_workbook_gives_the_sheet_that_holds_a_series(read):
    book = openpyxl.Workbook()
    book.active.append(["Exported", datetime.date(2024, 6, 1)])
    sheet = book.create_sheet("Data")
    for row in [["Counts"], [], ["Date", "Time", "north"], *((time.date(), time.time(), n) for time, n in ROWS)]:
        sheet.append(row)
    book.save(content := io.BytesIO())
    check(read(content.getvalue()), {"north": [1.125, 2.125, 3.125]})
    with pytest.raises(InputError, match=r"no sheet 'data'\. Did you mean 'Data'"):
        read(content.getvalue(), sheet="data")


def test_a_legacy_workbook(read):
    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    for number, (time, value) in enumerate([("time", "north"), *ROWS]):
        sheet.write(number, 0, time, xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm"))
        sheet.write(number, 1, value)
    book.save(content := io.BytesIO())
    check(read(content.getvalue()), {"north": [1.125, 2.125, 3.125]})


@pytest.mark.parametrize("save", [np.save, lambda file, array: np.savez(file, other=[1], data=array)])
def test_an_array_needs_a_start_and_a_step(read, save):
    save(content := io.BytesIO(), np.arange(12).reshape(3, 2, 2))
    with pytest.raises(InputError, match=r"read\.start.*read\.step"):
        read(content.getvalue())
    times = {"start": "2024-05-13 23:30", "step": "15min"}
    check(read(content.getvalue(), **times), {"0": [0, 4, 8], "1": [2, 6, 10]})
    check(read(content.getvalue(), channel=1, **times), {"0": [1, 5, 9], "1": [3, 7, 11]})


def test_a_pickled_array_is_never_unpickled(read):
    np.save(content := io.BytesIO(), np.array([{}, {}]))
    with pytest.raises(InputError, match="plain numbers"):
        read(content.getvalue(), start="2024-01-01", step="5min")


def test_a_bare_matrix_takes_a_start_and_a_step(read):
    check(
        read("1,4\n2,5\n3,6\n", start="2024-05-13 23:30", step="15min"), {"column 1": [1, 2, 3], "column 2": [4, 5, 6]}
    )


def test_several_files_a_folder_or_an_archive_are_one_series(read, tmp_path):
    parts = {
        "a.csv": "time,north\n12/05/2024 23:45,1\n",
        "b.csv": "Title\nTIME;North\n13/05/2024 00:00;2\n12/05/2024 23:45;1\n",
        "c.csv": "when,south\n13/05/2024 00:00,7\n",
        "README.txt": "Counts from the ring road.",
    }
    (folder := tmp_path / "days").mkdir()
    for name, text in parts.items():
        (folder / name).write_text(text)
    for table in (read_series(folder), read_series(sorted(folder.glob("*.csv"))), read(zipped(**parts))):
        check(table, {"north": [1, 2], "south": [NAN, 7]}, start="2024-05-12 23:45")


def test_files_can_be_sites(read):
    content = zipped(**{"east.csv": PLAIN, "west.csv": PLAIN.replace(",2\n", ",9\n")})
    with pytest.raises(InputError, match="'file' for a file a site"):
        read(content)
    check(read(content, site_column="file"), {"east": [1, 2, 3], "west": [1, 9, 3]})


def test_what_was_inferred_reads_the_file_again(read):
    text = "Title\nDatum;Zeit;Nord;Status\n13.05.2024;23:44;1,5;0\n13.05.2024;23:59;2;0\n"
    options = read(text).attrs["reading"]
    assert options == {
        **{"encoding": "utf-8", "separator": ";", "decimal": "comma", "header": 2, "time": ["Datum", "Zeit"]},
        **{"date_order": "day_first", "stamps": "last", "layout": "wide", "columns": ["Nord"]},
    }
    check(read(text, **options), {"Nord": [1.5, 2]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seperator": ";"}, "Did you mean 'separator'"),
        ({"encoding": "klingon"}, "not an encoding"),
        ({"time_zone": "../x"}, "not a time zone"),
        ({"columns": "nort"}, "Did you mean 'north'"),
        ({"header": 9}, "that row is empty"),
        ({"step": "20min"}, "not a multiple of the data's 15min"),
    ],
)
def test_a_wrong_option_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(PLAIN, **options)
