import sys
import zoneinfo

import numpy as np
import pandas as pd
import pytest

from feeders.files.zones import local_min, offsets_min, standard_time, time_zone, zones_in


@pytest.fixture
def no_system_zones():
    """As on Windows and in small containers."""
    paths = zoneinfo.TZPATH
    zoneinfo.reset_tzpath([])
    zoneinfo.ZoneInfo.clear_cache()
    yield
    zoneinfo.reset_tzpath(paths)
    zoneinfo.ZoneInfo.clear_cache()


def test_zones_come_from_tzdata_where_the_system_has_none(no_system_zones):
    local = np.array(["2024-03-31T01:30", "2024-03-31T02:30", "2024-03-31T03:30"], "datetime64[m]")
    minutes = local.astype(float)
    np.testing.assert_equal(offsets_min("Europe/Berlin", minutes), [60, np.nan, 120])
    assert local_min("America/New_York", minutes[0]) == minutes[0] - 240
    assert standard_time("Australia/Sydney") == "UTC+10:00"
    assert zones_in("Time (Europe/Berlin)") == ["Europe/Berlin"]
    for name in ("Europe", "Europe/Atlantis", "__init__.py", ""):
        with pytest.raises(ValueError, match="not a time zone"):
            time_zone(name)


def test_without_any_zones_the_message_names_tzdata(no_system_zones, monkeypatch):
    for name in ["tzdata", *(name for name in sys.modules if name.startswith("tzdata."))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ValueError, match="pip install tzdata"):
        time_zone("Europe/Berlin")
    assert str(time_zone("UTC-05:00")) == "UTC-05:00"


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Havana", "America/Santiago"])
@pytest.mark.parametrize("earlier", [True, False])
def test_offsets_agree_with_pandas_even_where_the_clocks_change_at_midnight(zone, earlier):
    local = pd.date_range("2024-03-01", "2024-11-10", freq="30min")
    utc = local.tz_localize(zone, np.full(len(local), earlier), "NaT").tz_convert(None)
    offsets = offsets_min(zone, local.to_numpy("datetime64[m]").astype(float), earlier)
    np.testing.assert_equal(offsets, (local - utc).total_seconds().to_numpy() / 60)
