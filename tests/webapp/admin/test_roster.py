import io
from datetime import date, datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecg.errors import InputError
from webapp.admin.roster import reading

TODAY = date(2026, 6, 1)
BORN = date(1950, 3, 24)


def read(content, **answers):
    data = content.encode() if isinstance(content, str) else content
    return reading.read(data, answers, TODAY)


def with_dates(*dates, **answers):
    return read("Name;Born\n" + "".join(f"Test;{text}\n" for text in dates), **answers)


def column(roster, name):
    return [row.values[name] for row in roster.rows]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_separator_and_encoding_give_the_same_patients(separator, encoding):
    lines = [
        "Patient list",
        "",
        "Vorname,Name,Geburtsdatum,MRN",
        'Zoë,Test,24.03.1950,="007"',
        ",,",
    ]
    roster = read("\r\n".join(lines).replace(",", separator).encode(encoding))
    (row,) = roster.rows
    wanted = {"name": "Zoë Test", "birth_date": BORN, "record_number": "007"}
    assert (row.number, row.errors, roster.is_settled) == (4, [], True)
    assert wanted.items() <= row.values.items()


@pytest.mark.parametrize(
    ("name", "page"),
    [("بيمار آزمايشي", "cp1256"), ("Тестовый пациент", "cp1251"), ("Test Łódź", "cp1250")],
)
def test_a_code_page_is_put_to_the_admin_with_each_spelling(name, page):
    data = f"name\n{name}\n".encode(page)
    (question,) = read(data).questions
    assert name.split()[-1] in question.options[page]
    assert column(read(data, encoding=page), "name") == [name]


@pytest.mark.parametrize(
    "text",
    [
        *("1950-03-24", "1950/3/24", "19500324", "24031950", "1950-03-24T00:00:00Z", "18346"),
        *("24/03/1950", "3/24/1950 12:00:00 AM", "24.3.50", "24-Mar-50", "۱۹۵۰/۰۳/۲۴"),
        *("March 24th, 1950", "Fri 24 Mar 1950", "24. März 1950", "24 de marzo de 1950"),
        *("24 марта 1950 г.", "1950年3月24日"),
    ],
)
def test_a_date_is_read_in_any_spelling_that_leaves_no_doubt(text):
    assert column(with_dates(text), "birth_date") == [BORN]


def test_an_ambiguous_day_and_month_is_asked_not_guessed():
    assert not with_dates("04/05/1961", "1950-03-24").is_settled
    assert column(with_dates("04/05/1961", order="dmy"), "birth_date") == [date(1961, 5, 4)]
    assert column(with_dates("04/05/1961", order="mdy"), "birth_date") == [date(1961, 4, 5)]


def test_other_rows_can_settle_the_order_unless_they_disagree():
    assert column(with_dates("04/05/1961", "24/03/1950"), "birth_date") == [date(1961, 5, 4), BORN]
    mixed = ("04/05/1961", "24/03/1950", "03/24/1950")
    assert not with_dates(*mixed).is_settled
    assert [bool(row.errors) for row in with_dates(*mixed, order="dmy").rows] == [0, 0, 1]


def test_a_hijri_year_is_converted_once_the_admin_names_the_calendar():
    spellings = ("1329/01/04", "۴ فروردین ۱۳۲۹")
    assert not with_dates(*spellings).is_settled
    assert column(with_dates(*spellings, calendar="solar"), "birth_date") == [BORN, BORN]


@given(st.dates(date(1927, 1, 1), TODAY), st.sampled_from(["%d/%m/%Y", "%m-%d-%Y", "%d.%m.%y"]))
def test_with_no_answer_a_date_is_read_rightly_or_not_at_all(born, pattern):
    assert column(with_dates(born.strftime(pattern)), "birth_date") in ([born], [None])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (",1950-03-24", "no name"),
        ("Test,1950", "not a whole date"),
        ("Test,1950-02-30", "not a day of that month"),
        ("Test,2030-01-01", "and today"),
        ("Test,24 Mar 24", "1924 or 2024"),
        ("Test,,1", "sex “1” is not known"),
        ("Test,,,1.23457E+11", "rounded the record number"),
        ("Test,,,,nobody", "not an e-mail"),
        ("Test, Junior,,,,a@test.example", "more cells"),
        ("T" * 201, "longer than 200"),
    ],
)
def test_a_bad_row_names_its_cause_and_spoils_no_other(line, cause):
    bad, good = read(f"name,dob,sex,mrn,email\n{line}\nTest good\n").rows
    assert cause in bad.errors[0] and good.errors == []


def test_m_is_a_woman_where_h_is_a_man():
    assert column(read("name,sexo\nA,H\nB,M"), "sex") == ["male", "female"]
    assert column(read("name,sex\nA,F\nB,M"), "sex") == ["female", "male"]


def test_a_workbooks_patient_sheet_is_found_with_its_dates_and_leading_zeros():
    book = openpyxl.Workbook()
    book.active.append(["Exported today"])
    sheet = book.create_sheet("List")
    sheet.append([None, "Name", "DOB", "MRN"])
    sheet.append([None, "Test", datetime.fromisoformat("1961-04-05"), 42])
    sheet["D2"].number_format = "00000"
    book.save(file := io.BytesIO())
    (row,) = read(file.getvalue()).rows
    assert (row.values["birth_date"], row.values["record_number"]) == (date(1961, 4, 5), "00042")


def test_unknown_headings_are_left_to_the_admin():
    assert not read("Test one,x\nTest two,y").is_settled
    roster = read("Test one,x\nTest two,y", first_row="patient", **{"column-0": "name"})
    assert column(roster, "name") == ["Test one", "Test two"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"name,dob\n", "no patients"),
        (b'name,address\nA,"Road 1\nB,Road 2\nC,"Road 3"\n', "line 2 is not closed"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
        (bytes(range(256)), "neither"),
        (b"name\n" + b"a\n" * 6000, "5,000 rows"),
    ],
    ids=range(7),
)
def test_a_file_that_is_no_list_is_refused_with_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@given(st.binary() | st.text('0123456789²٣/-., "\nMar').map(lambda text: text.encode()))
def test_no_content_crashes_the_reader(tail):
    try:
        assert read(b"name;dob\nTest;" + tail).rows
    except InputError as refusal:
        assert str(refusal)


@pytest.mark.parametrize(
    "footer",
    ["Total", "Total;2;checked", ";TOTAL: 2 patients", "Grand total;2", "جمع کل;۲", "2 records"]
    + ["Page 1 of 3", "Printed on 01/06/2026 by the clinic", "End of report"],
)
def test_a_reports_own_lines_are_no_patients(footer):
    roster = read(f"Name;Born\nSum Lee;\nPage;24.03.1950\n{footer}\n")
    assert column(roster, "name") == ["Sum Lee", "Page"]


def test_the_limit_counts_patients_exactly():
    patients = "A title\nName\n" + "Test\n" * 5000
    assert len(read(f"{patients}Total: 5000\n").rows) == 5000
    with pytest.raises(InputError, match="more than 5,000 rows"):
        read(f"{patients}One More\n")
