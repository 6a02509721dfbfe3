import numpy as np
import pytest

from tvlds.errors import InputError
from tvlds.studies.air_sources import load

EXPORT = """Date,Site ID,POC,Daily Mean PM10 Concentration,{percent},SITE_LATITUDE,SITE_LONGITUDE
01/13/2019,060070008,1,10,100,39.7,-121.8
01/13/2019,060070008,3,30,100,39.7,-121.8
01/14/2019,060070008,3,31,100,39.7,-121.8
01/13/2019,060110007,2,5,70,39.0,-122.0
01/14/2019,060110007,2,6,75,39.0,-122.0
"""


@pytest.mark.parametrize("percent", ["PERCENT_COMPLETE", "Percent Complete"])
@pytest.mark.parametrize(
    ("instrument", "first"), [("lowest", [10, np.nan]), ("most_complete", [30, 31])]
)
def test_an_export_gets_the_papers_rules(tmp_path, percent, instrument, first):
    (tmp_path / "epa.csv").write_text(EXPORT.format(percent=percent))
    data = load(
        {"kind": "epa", "path": tmp_path / "epa.csv", "instrument": instrument}, "pm10", 2019
    )
    np.testing.assert_array_equal(data.x[..., 0], [first, [np.nan, 6]])


def test_an_export_without_coverage_is_refused(tmp_path):
    (tmp_path / "epa.csv").write_text(EXPORT.format(percent="other"))
    with pytest.raises(InputError, match="no column Percent Complete"):
        load({"kind": "epa", "path": tmp_path / "epa.csv"}, "pm10", 2019)
