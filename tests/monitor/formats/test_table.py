import bz2
import gzip
import io
import lzma

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slipwatch
from slipwatch.monitor.errors import InputError
from slipwatch.monitor.formats.files import read_file, read_files
from slipwatch.monitor.formats.output import write_csv
from slipwatch.monitor.formats.table import read_table
from slipwatch.monitor.formats.text import decode, read_bytes
from slipwatch.monitor.formats.values import parse_times
from tests.support.worlds import day

CLEAN = """id,time,latitude,longitude,depth_km,magnitude,place
a,1969-12-31T23:59:58.5Z,-20.5,-175.25,10.5,4.5,Tonga
b,2011-03-13T05:46:18.12Z,38.125,142.75,,-0.5,Côte Pacifique
"""
EXPECTED = [
    [-1.5 / 86400, -20.5, -175.25, 10.5, 4.5],
    [15046 + (5 * 3600 + 46 * 60 + 18.12) / 86400, 38.125, 142.75, np.nan, -0.5],
]
NUMBERS = ["time", "latitude", "longitude", "depth_km", "magnitude"]
VARIANTS = {
    "clean": CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")},
    "shift-jis": CLEAN.replace("Côte Pacifique", "三陸沖").encode("cp932"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    **{
        name: text.encode()
        for name, text in {
            "crlf": CLEAN.replace("\n", "\r\n"),
            "cr": CLEAN.replace("\n", "\r"),
            "tabs": CLEAN.replace(",", "\t"),
            "bars": CLEAN.replace(",", " | "),
            "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
            "upper case": CLEAN.upper(),
            "title and blanks": "Events, by time\n\n" + CLEAN.replace("\nb", "\n,,,,,,\n\nb"),
            "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()),
            "two-line place": CLEAN.replace("Tonga", '"Tonga,\nFiji"'),
            "0 to 360": CLEAN.replace("-175.25", "184.75"),
            "hemispheres": CLEAN.replace("-20.5", "20.5 S").replace("-175.25", "175.25°W"),
            "metres": CLEAN.replace("depth_km", "Depth (m)").replace("10.5", "10500"),
            "other headings": CLEAN.replace("time,latitude,longitude", "Origin Time (UTC),Lat,Long."),
            "date and time": CLEAN.replace("time", "date,time").replace("1T", "1,").replace("3T", "3,"),
            "jst": CLEAN.replace("time", "time_jst")
            .replace("1969-12-31T23", "1970-01-01T08")
            .replace("T05", "T14")
            .replace("Z", ""),
            "six columns": "year month day hour min sec lat lon dep mag\n1969 12 31 23 59 58.5 -20.5 -175.25 10.5 4.5\n"
            "2011  3 13  5 46 18.12 38.125 142.75 NaN -0.5\n",
        }.items()
    },
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="events.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_an_ordinary_variant_reads_as_the_clean_file(saved, content):
    reading = read_file(saved(content))
    assert reading.skipped == []
    np.testing.assert_allclose(reading.records[NUMBERS], EXPECTED, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        "2011-03-13T17:46:00Z",
        "2011-03-13 17:46",
        "2011/3/13 17:46:00.000",
        "2011-03-14T02:46:00+09:00",
        "2011-03-13 12:46:00 -0500",
        "2011-03-14 02:46:00 JST",
        "2011-03-13T17:45:60",
        "13.03.2011 17:46",
        "13/03/2011 17:46:00",
        "3/13/2011 5:46:00 PM",
        "13-Mar-2011 17:46:00 UTC",
        "Sun, 13 March 2011 17:46:00 GMT",
        "March 13, 2011 5:46 pm",
        "20110313T174600Z",
        "2011年3月13日 17時46分00秒",
    ],
)
def test_spellings_of_one_time(text):
    assert parse_times(["2000-01-01T00:00:00+02:00", text])[1] == pytest.approx(
        15046 + (17 * 60 + 46) / 1440, abs=1e-10
    )


@pytest.mark.parametrize("text", ["now", "2011", "46:18.1", "2011-02-30T00:00:00", "2011-03-13 25:00", "3/13/11 17:46"])
def test_what_is_no_whole_time_is_not_guessed(text):
    assert np.isnan(parse_times([text])[0])


def test_one_row_settles_the_order_of_day_and_month_for_all():
    assert parse_times(["01/02/2020", "25/02/2020"])[0] == day("2020-02-01")
    assert parse_times(["01/02/2020", "02/25/2020"])[0] == day("2020-01-02")


HEAD = "time,latitude,longitude,depth,magnitude\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("<html><body>Oops</body></html>", "no line is a header"),
        ("time,latitude,longitude,size\n", "line 1: the header has no magnitude column"),
        (HEAD + "01/02/2020,1,2,3,4\n", 'line 2: in "01/02/2020" the day or the month may come first'),
        (HEAD + "2020-01-01,140,35,3,4\n" * 3, "swapped"),
        (HEAD + "2020-01-01,35,140,24000,4\n" * 3, "look like metres"),
        (HEAD + "yesterday,1,2,3,4\n", 'no row can be used. Line 2: cannot read the time "yesterday"'),
        (gzip.compress(CLEAN.encode())[:-20], "cut short or damaged"),
        (b"PK\x03\x04\x14\x00\x06", "workbook"),
        (bytes(range(256)) * 4, "not a text file"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(saved, content, message):
    with pytest.raises(InputError, match=f"events.csv.*{message}"):
        read_file(saved(content))


def test_a_stray_byte_garbles_nothing_else_and_is_reported(saved, caplog):
    records = read_file(saved(CLEAN.replace("Tonga", "Tōngā é").encode() + b"# \xff\n")).records
    assert records.place.tolist() == ["Tōngā é", "Côte Pacifique"]
    assert "events.csv is not valid UTF-8" in caplog.text


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match=r"none\.csv: cannot read it: No such file"):
        read_file(tmp_path / "none.csv")
    with pytest.raises(InputError, match="Is a directory"):
        read_file(tmp_path)


def test_the_limit_is_on_the_unpacked_size(saved):
    with pytest.raises(InputError, match="more than the limit of 1 MB"):
        read_bytes(saved(gzip.compress(b"0" * 20_000_000)), most_bytes=1_000_000)


def test_bad_rows_are_skipped_each_with_its_line(caplog, saved):
    rows = [
        "2020-01-01,1,2,3,",
        "2020-01-01,91,2,3,4",
        "",
        "2020-01-01,1,2,3,4",
        "2020-01-01,1,2",
        "2020-01-01,1,5,2,3,4",
        "2020-01-01,1,2,deep,4",
    ]
    reading = read_file(saved(HEAD + "\n".join(rows)))
    assert len(reading.records) == 1
    assert [(row.line, row.cause) for row in reading.skipped] == [
        (2, "it has no magnitude"),
        (3, "latitude 91 is outside -90 to 90"),
        (6, "it has 3 fields where the header has 5"),
        (7, "it has 6 fields where the header has 5"),
        (8, 'cannot read the depth "deep"'),
    ]
    assert "events.csv, line 3: skipped" in caplog.text
    assert "5 of 6 rows skipped" in caplog.text


def test_ids_made_from_content_ignore_order_and_spelling(saved):
    one = read_file(saved(HEAD + "2020-01-01,1,2,3,4\n2020-01-02,1,-2,3,4\n")).records
    other = read_file(saved(HEAD + "2.1.2020 00:00,1.0,358,3,4.00\n2020-01-01T00:00Z,1,2,3,4\n")).records
    assert one.id.tolist() == other.id.tolist()[::-1]
    assert one.id.is_unique


def test_files_merge_without_doubling_or_losing_events(saved):
    first = saved("id," + HEAD + "1,2020-01-01,1,2,3,4\n2,2020-01-02,1,2,3,4\n3,2020-01-03,1,2,3,4\n", "a.csv")
    second = saved(
        "id," + HEAD + "1,2021-01-01,1,2,3,4\n2,2020-01-02T00:00:05,1,2,3,5\n9,2020-01-03,1,2,3,4\n", "b.csv"
    )
    merged = read_files([first, second])
    assert merged.id.tolist() == ["1", "2", "9", "1~2"]
    assert merged.magnitude.tolist() == [4, 5, 4, 4]


def test_text_cannot_become_a_formula_and_numbers_keep_their_sign():
    written = io.StringIO()
    write_csv(pd.DataFrame({"id": ["=1+1", "@x", "-2+3", "ok"], "m": [-1.5] * 4, "flag": [True] * 4}), written)
    assert written.getvalue().split()[1:] == ["'=1+1,-1.5,true", "'@x,-1.5,true", "'-2+3,-1.5,true", "ok,-1.5,true"]


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 6),
            st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n", b"9999", b"-", b"e9"]),
        )
    )
)
def test_a_mangled_file_ends_in_valid_records_or_a_clear_error(edits):
    data = CLEAN.encode()
    for at, length, insert in edits:
        data = data[:at] + insert + data[at + length :]
    try:
        records = read_table(decode(data, "x.csv"), "x.csv").records
    except InputError as error:
        assert str(error).startswith("x.csv")  # noqa: PT017
    else:
        assert np.isfinite(records[["time", "latitude", "longitude", "magnitude"]].to_numpy(float)).all()


def test_real_samples(shared_data):
    fdsn = slipwatch.read_catalog(shared_data / "formats/fdsn-event-text.txt").iloc[-1]
    assert (fdsn.id, fdsn.latitude, fdsn.depth_km, fdsn.magnitude) == (
        "smi:ch.ethz.sed/sc3a/2014qybzvf",
        45.637354,
        3.6,
        4.1,
    )
    comcat = slipwatch.read_catalog(shared_data / "formats/comcat.csv").iloc[-1]
    assert (comcat.id, comcat.time, comcat.longitude) == (
        "us7000s09b",
        pd.Timestamp("2026-02-25T17:17:01.958Z"),
        132.0641,
    )
