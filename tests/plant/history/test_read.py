"""A history as people really save it reads like the clean file, or is refused by name."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drto.errors import CaseError
from drto.plant.history.numbers import BAD, GOOD, QUESTIONABLE
from drto.plant.history.options import HistoryOptions
from drto.plant.history.read import read_history

START = datetime(2026, 1, 15, 11, 58)
TIMES = [START + timedelta(minutes=n) for n in range(8)]
TAGS = {
    "Flow": [1200.5, 1210.25, 998.75, 1190, 1205.125, 1201, 1199.5, 1202],
    "T °C": [-1.5, 0, 0.25, 2, 3.5, 4, 4.5, 5],
}
ROWS = list(zip(TIMES, *TAGS.values(), strict=True))


def wide(time="%Y-%m-%d %H:%M:%S", separator=",", number=str, header=("Time", *TAGS), rows=ROWS):
    spelt = time if callable(time) else lambda moment: moment.strftime(time)
    lines = [header, *([spelt(moment), *map(number, values)] for moment, *values in rows)]
    return "".join(separator.join(line) + "\n" for line in lines)


def long(header, line):
    cells = (
        (name, moment, value)
        for name, values in TAGS.items()
        for moment, value in zip(TIMES, values, strict=True)
    )
    return (
        header
        + "\n"
        + "".join(
            line.format(tag=tag, time=time, value=value, ms=millis(time)) + "\n" for tag, time, value in cells
        )
    )


def millis(moment):
    return str(int(moment.replace(tzinfo=UTC).timestamp() * 1000))


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


CLEAN = wide()
HEADER, *BODY = CLEAN.splitlines(keepends=True)
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "cp1252 and Windows line ends": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "UTF-16 with tabs": wide(separator="\t").encode("utf-16"),
    "UTF-32": CLEAN.encode("utf-32"),
    "semicolons and decimal commas": wide("%d.%m.%Y %H:%M", ";", lambda value: str(value).replace(".", ",")),
    "German thousands": wide(separator=";", number=german),
    "English thousands": wide(number=lambda value: f'"{value:,}"'),
    "French thousands": wide(separator=";", number=lambda value: german(value).replace(".", "\xa0")),
    "quoted decimal commas": wide(number=lambda value: f'"{value}"'.replace(".", ",")),
    "quoted German thousands": wide(number=lambda value: f'"{german(value)}"'),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "accountants' minus": wide(number=lambda value: f"({-value})" if value < 0 else str(value)),
    "trailing minus": wide(number=lambda value: f"{-value}-" if value < 0 else str(value)),
    "declared separator": "sep=|\n" + wide(separator="|"),
    "aligned with spaces": wide(separator="    "),
    "padded": wide(separator=" , "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "titles": 'Unit 7, 6" line\nExported:,2026-02-01 10:00\nInterval,60\n\n' + CLEAN,
    "comments": "# from the historian, by hand\n" + CLEAN,
    "descriptions and units": HEADER + "Description,Feed,Outlet\n,kg/h,degC\n" + "".join(BODY),
    "names above a generic header": ",Flow,T °C\nTimestamp,Value,Value\n" + "".join(BODY),
    "repeated header": CLEAN.replace(BODY[4], "\n" + HEADER + BODY[4]),
    "footer": CLEAN + "\nAverage,1176,2.3\nEnd of report\n",
    "newest first": HEADER + "".join(reversed(BODY)),
    "out of order, with a repeated row": HEADER + "".join(BODY[n] for n in (0, 2, 1, 3, 3, 4, 6, 5, 7)),
    "no name for the time": CLEAN.removeprefix("Time"),
    "ISO with an offset": wide(lambda moment: (moment + timedelta(hours=5.5)).isoformat() + "+05:30"),
    "ISO in UTC": wide("%Y-%m-%dT%H:%M:%S.000Z"),
    "compact": wide("%Y%m%dT%H%M%S"),
    "month names": wide("%d-%b-%Y %H:%M:%S"),
    "long month names": wide('"%A, %B %d, %Y %I:%M %p"'),
    "American": wide(lambda moment: moment.strftime("%m/%d/%y %I:%M%p").lower()),
    "day first": wide("%d-%m-%Y %H:%M:%S"),
    "serial days": wide(lambda moment: f"{(moment - datetime(1899, 12, 30)) / timedelta(days=1):.6f}"),
    "date and time apart": wide("%d/%m/%Y,%H:%M", header=("Date", "Time", *TAGS)),
    "epoch milliseconds": wide(millis, header=("t_stamp", *TAGS)),
    "quality columns": wide(
        number=lambda value: f"{value},Good", header=("Time", "Flow", "Flow Quality", "T °C", "Quality")
    ),
    "pairs": "Flow,,T °C,\n" + "".join(f"{t},{a},{t},{b}\n" for t, a, b in ROWS),
    "Aspen": long(
        "NAME,IP_TREND_TIME,IP_TREND_VALUE,IP_TREND_QSTATUS", "{tag},{time:%d-%b-%y %H:%M:%S}.0,{value},4"
    ),
    "Honeywell": long("Tag,Timestamp,Value,Confidence", "{tag},{time},{value},100"),
    "Ignition": long("value,quality,t_stamp,path", "{value},192,{ms},[default]Area/{tag}"),
    "long without a header": long("", "{tag},{time},{value}"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=None, **options):
        path = tmp_path / "history.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_history(path, HistoryOptions(**options), wanted)

    return read


def check_clean(history):
    assert [history.stamp(row) for row in range(len(history.time))] == [
        each.replace(tzinfo=UTC) for each in TIMES
    ]
    assert len(history.tags) == 2
    assert {name: history.tags[history.find(name)].values.tolist() for name in TAGS} == TAGS


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_like_the_clean_file(read, name):
    check_clean(read(VARIANTS[name]))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in [["Report"], [], [None, "Time", *TAGS], *([None, t, a, german(b)] for t, a, b in ROWS)]:
        sheet.append(row)
    book.save(path := tmp_path / "history.xlsx")
    check_clean(read_history(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(CaseError, match="--sheet"):
        read_history(path)
    check_clean(read_history(path, HistoryOptions(sheet="Data")))


def test_another_script_is_recognized(read):
    text = CLEAN.replace("Flow", "Расход сырья на установку").replace(" °C", "")
    assert "Расход сырья на установку" in read(text.encode("cp1251")).tags


def test_what_is_no_number_is_missing_and_counted(read):
    cells = [
        "I/O Timeout",
        "[-11059] No Good Data For Calculation",
        "#N/A",
        " ",
        "9999",
        "-32768",
        "#N/A",
        "inf",
        "1.5",
        "2",
    ]
    tag = read("t,x\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells))).tags["x"]
    assert np.array_equal(tag.values, [np.nan] * 8 + [1.5, 2], equal_nan=True)
    assert tag.dropped == dict.fromkeys([*cells[:2], "blank", "9999", "-32768", "inf"], 1) | {"#N/A": 2}
    assert read("t,x\n0,9998\n1,9999\n2,10002\n").tags["x"].dropped == {}


def test_states_are_mapped(read):
    history = read("t,pump,x\n0,Active,1\n1,inactive,2\n", {"pump": {"Active": 1, "Inactive": 0}})
    assert history.tags["pump"].values.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("label", "codes"),
    [
        ("Quality", "192,64,0"),
        ("IP_TREND_QSTATUS", "0,5,2"),
        ("Confidence", "100,50,-1"),
        ("Status", "Good,Uncertain_LastUsable,Bad_CommFailure"),
        ("StatusCode", "0x00000000,0x40900000,0x80050000"),
    ],
)
def test_quality(read, label, codes):
    text = f"tag,time,value,{label}\n" + "".join(
        f"x,{n},1.5,{code}\n" for n, code in enumerate(codes.split(","))
    )
    tag = read(text).tags["x"]
    assert tag.qualities.tolist() == [GOOD, QUESTIONABLE, BAD]
    assert tag.dropped == {"bad quality": 1, "questionable quality": 1}


def test_a_tag_that_is_named_like_a_quality_is_a_tag(read):
    assert list(read("t,x,quality,T\n0,1,0.97,300\n1,2,0.98,301\n").tags) == ["x", "quality", "T"]
    assert list(read("t,x,status\n0,1,1\n1,2,0\n", {"status": {}}).tags) == ["x", "status"]


def test_tags_at_their_own_times_are_held_or_interpolated_but_never_over_a_bad_mark(read):
    history = read("time,a,time,b\n0,1,0,5\n2,3,1,5\n4,Bad,3,5\n6,7,5,5\n60,9,30,5\n,,61,5\n")
    assert history.time.tolist() == [0, 1, 2, 3, 4, 5, 6, 30, 60, 61]
    filled = history.tags["a"].interpolated(history.time, None).values
    assert np.array_equal(filled, [1, 2, 3, np.nan, np.nan, np.nan, 7, np.nan, 9, np.nan], equal_nan=True)
    assert history.tags["a"].held().tolist() == [1, 1, 3, 3, 3, 3, 7, 7, 9, 9]


def test_plain_times_clock_times_and_no_times(read):
    assert (read("Time (min),x\n0,1\n0.5,2\n").seconds, read("t,x\n0,1\n0.5,2\n").seconds) == (60, None)
    assert read("Time,x\n23:59:00,1\n00:01:00,2\n").time.tolist() == [0, 120]
    assert read("x,when\n1,10\n2,20\n", time_column="when").time.tolist() == [10, 20]
    bare = read("  2.5e-01   3.6e+03\n  2.4e-01   3.7e+03\n")
    assert (bare.timed, list(bare.tags), bare.tags["2"].values.tolist()) == (False, ["1", "2"], [3600, 3700])
    assert list(read("F1,F2\n101.9,64.4\n").tags) == ["F1", "F2"]


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "night", [datetime(2026, 10, 24, 22, tzinfo=UTC), datetime(2026, 3, 28, 22, tzinfo=UTC)]
)
def test_a_change_of_the_clocks_needs_a_zone(read, night, order, minutes):
    moments = [night + timedelta(minutes=minutes * n) for n in range(24)]
    rows = [(each.astimezone(ZoneInfo("Europe/Berlin")), n, n) for n, each in enumerate(moments)]
    history = read(text := wide(rows=rows[::order]), timezone="Europe/Berlin")
    assert [history.stamp(row) for row in range(24)] == moments
    assert history.tags["Flow"].values.tolist() == list(range(24))
    with pytest.raises(CaseError, match="--timezone"):
        read(text)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t,x\n05/01/2026 08:00,1\n05/01/2026 08:01,2\n", {}, "line 2: .*ambiguous: give --day-first"),
        ("t,x\n13/01/2026,1\n01/14/2026,2\n", {}, "line 3: .*day first"),
        ("t,x\n2026-01-05,1\n2026-02-31,2\n2026-03-01,3\n", {}, "line 3: '2026-02-31' is not a time"),
        (
            "t,x\n2026-01-05 08:00,1\n2026-01-05 08:00,2\n",
            {},
            "line 3: .*two values.*seconds may have been lost",
        ),
        ("t,x\n2026-10-25 01:50,1\n2026-10-25 02:30,2\n", {"timezone": "Europe/Berlin"}, "came twice"),
        ("t,x\n2026-03-29 02:30,1\n", {"timezone": "Europe/Berlin"}, "does not exist"),
        (CLEAN, {"timezone": "Europe/Berln"}, "did you mean 'Europe/Berlin'"),
        (CLEAN, {"time_column": "Tim"}, "did you mean 'Time'"),
        (CLEAN, {"encoding": "klingon"}, "not a text encoding"),
        ('t,x\n0,"1,234"\n1,"1,250"\n', {}, "line 2: '1,234' is ambiguous"),
        ("t;x\n0;1.234\n1;987\n", {}, "line 2: '1.234' is ambiguous"),
        ("t,x\n0,1,5\n1,2,5\n", {}, "line 2: the row has more cells"),
        ("t,x,x\n0,1,2\n1,1,3\n", {}, "two columns are named 'x'"),
        ("t,x,y\n0,1,2\n1,1,2\nt,y,x\n2,2,1\n", {}, "line 4: the header comes again"),
        ("tag,time,value,quality\nx,0,1,1\nx,1,2,1\n", {}, "ambiguous: give --quality"),
        ('t,x\n0,"1\n' + "1,2\n" * 50, {}, "never closed"),
        ("", {}, "no rows"),
        ("Time,x\n", {}, "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "neither text nor a workbook"),
        (b"PK\x03\x04 cut short", {}, "workbook cannot be read"),
        ("1," * 6000, {}, "5,000 columns"),
    ],
    ids=lambda each: each if isinstance(each, str) and "\n" not in each and len(each) < 60 else "",
)
def test_what_is_ambiguous_or_broken_is_refused_by_name(read, content, options, message):
    with pytest.raises(CaseError, match=message) as refusal:
        read(content, **options)
    assert "history.csv" in str(refusal.value)


def test_the_options_settle_what_is_ambiguous(read):
    text = 't,x\n05/01/2026,"1,234"\n'
    first, second = read(text, day_first=True, decimal=","), read(text, day_first=False, decimal=".")
    assert (first.stamp(0).month, first.tags["x"].values[0]) == (1, 1.234)
    assert (second.stamp(0).month, second.tags["x"].values[0]) == (5, 1234)


PIECES = [
    b",",
    b";",
    b"\t",
    b"\n",
    b'"',
    b".",
    b":",
    b"-",
    b" ",
    b"9" * 30,
    b"e999",
    b"Time",
    b"\xff",
    b"\0",
    b"",
]


@settings(max_examples=80)
@given(
    st.sampled_from(list(VARIANTS)),
    st.lists(st.tuples(st.integers(0, 900), st.integers(0, 40), st.sampled_from(PIECES)), max_size=4),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, name, edits):
    data = VARIANTS[name].encode() if isinstance(VARIANTS[name], str) else VARIANTS[name]
    for at, cut, piece in edits:
        data = data[: at % (len(data) + 1)] + piece + data[at % (len(data) + 1) + cut :]
    (path := tmp_path_factory.getbasetemp() / "damaged.csv").write_bytes(data)
    try:
        history = read_history(path)
    except CaseError as error:
        assert error.file == str(path)
    else:
        assert (np.diff(history.time) > 0).all()
        assert all(np.isfinite(tag.values[tag.qualities == GOOD]).all() for tag in history.tags.values())
