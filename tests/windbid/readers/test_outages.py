import pytest

from tests.support.helpers import read
from windbid.errors import InputError

TABLE = "site,from,to,available_mw\nHeath,2024-03-14T06:00Z,2024-03-15T18:00Z,12.5\n"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Heath,2024-04-20T00:00Z,2024-04-23T12:00Z,", "is no power"),
        ("Heath,2024-04-20T00:00Z,,n/a", "is no power"),
        ("Minden,2024-04-31T00:00Z,,7", "is no date"),
        ("Summit,2024-04-20T00:00Z,,7,5", "5 cells"),
    ],
)
def test_a_faulty_outage_is_not_taken_for_a_remark_or_a_total(row, cause):
    with pytest.raises(InputError, match=f"row 3: .*{cause}"):
        read("outages", f"{TABLE}{row}\n")


@pytest.mark.parametrize(
    "footer", ["```", "-----,-----,-----,-----", "Total,,,12.5", "Made by hand"]
)
def test_a_line_under_the_table_is_passed_over(footer):
    assert read("outages", f"{TABLE}{footer}\n")["value"].tolist() == [12.5]


def test_an_outage_without_its_site_is_refused():
    with pytest.raises(InputError, match=r"row 2.*names no site"):
        read("outages", "site,from,to,available_mw\n,2026-02-11T05:00Z,2026-02-12T05:00Z,3\n")
