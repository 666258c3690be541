"""The agencies' own files. The expected values are read off their text."""

import pandas as pd
import pytest

import slipwatch

# The file, its earthquakes, and one of them: time (UTC), latitude, longitude, depth and magnitude.
SAMPLES = [
    ("comcat.csv", 400, "2026-02-25T17:17:01.958", 31.6595, 132.0641, 10, 4.9),
    ("fdsn-event-text.txt", 21, "2014-08-28T17:49:19.576", 45.637354, 10.663207, 3.6, 4.1),
    ("jma-bosai-list.json", 57, "2025-01-13T12:19", 31 + 49.7 / 60, 131 + 34.2 / 60, 36, 6.6),
    ("jma-daily-list-excerpt.txt", 2, "2023-12-31T15:32:06.1", 35 + 43.4 / 60, 137 + 7.1 / 60, 10, 0.9),
    ("jma-eqdb.csv", 999, "2022-01-13T06:26:16.4", 31 + 5.2 / 60, 131 + 29.4 / 60, 30, 4.6),
    ("jma-hypo-96col.txt", 12, "2011-03-11T05:46:18.12", 38.1035, 142.8610, 23.74, 9.0),
    ("jma-hypo-96col.txt", 12, "2022-12-31T15:19:55.95", 34 + 1.34 / 60, 133 + 36.76 / 60, 34.27, -0.6),
    ("jma-hypo-96col.txt", 12, "2023-01-26T10:45:52.83", -30 - 12.69 / 60, -178 - 39.69 / 60, 131, 5.6),
    ("jma-shindo-96col-1994.dat", 267, "1993-12-31T18:02:10.6", 41 + 59.5 / 60, 142 + 32.9 / 60, 64.2, 3.9),
    ("pycsep-jma.csv", 500, "1919-11-10T13:31:03.59", 28.5437, 125.8605, 32.07, 6.374),
    ("quakeml-iris.xml", 2, "2011-03-11T05:46:24.12", 38.297, 142.373, 0.029, 9.1),
    ("usgs-fdsn-query.geojson", 106, pd.Timestamp(-2158378020000, unit="ms"), 40, 144, 0, 7.5),
    ("usgs-feed-4.5_week.geojson", 103, pd.Timestamp(1604272175397, unit="ms"), 38.9744, 21.5078, 10, 4.8),
    ("zmap-tohoku.txt", 152, "1999-03-12T11:35:11.65", 38.4857, 143.1743, 8, 2.2),
    ("../stress/gcmt-japan-2005-2016.ndk", 1794, "2005-01-06T13:00:40.2", 41.46, 142.07, 65.5, 5.34),
]


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample[0])
def test_a_sample(shared_data, sample):
    name, count, time, *values = sample
    events = slipwatch.read_catalog(shared_data / "formats" / name)
    found = events[events.time == pd.Timestamp(time, tz="UTC")]
    assert len(events) == count
    assert found[["latitude", "longitude", "depth_km", "magnitude"]].to_numpy().tolist() == [pytest.approx(values)]


def test_no_sample_is_left_out(shared_data):
    assert {file.name for file in (shared_data / "formats").iterdir()} <= {sample[0] for sample in SAMPLES}
