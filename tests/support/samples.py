"""The real samples, and their independently calculated blocks."""

import pytest

from support import SAMPLES
from support.feeds import rows

SOURCES = {
    "us500-2025-10": "us500/US500-2025-10-part0000.parquet",
    "us500-2024-02": "us500/US500-2024-02-*.parquet",
    "silver-2017-07-06": "dukascopy-csv/XAGUSD_2017-07-06.csv.gz",
    "silver-2011-05-01": "dukascopy-csv/XAGUSD_2011-05-01.csv.gz",
    "dukascopy-bi5": "dukascopy-bi5",
    "lobster": "lobster",
    "lean-ibm": "lean/equity",
    "lean-eurusd": "lean/forex",
    "histdata": "histdata",
    "iso-csv": "iso-csv",
    "tardis": "tardis",
    "databento": "databento/futures_*",
    "binance-futures": "binance/usdm_btcusdt_20240808.gz",
    "binance-spot": "binance/spot_btcusdt_20240808.gz",
}
_UNDER_A_BLOCK = ("tardis", "databento", "binance-futures", "binance-spot")


def totals():
    return {row["sample"]: row for row in rows((SAMPLES / "expected" / "totals.csv").read_text())}


def assert_expected(name, blocks):
    if name in _UNDER_A_BLOCK:
        assert {block["status"] for block in blocks} == {"incomplete"}
        return
    found = {block["start"]: block for block in blocks}
    for expected in rows((SAMPLES / "expected" / f"{name}.csv").read_text()):
        block = found[expected.pop("start")]
        assert block["status"] != "incomplete"
        for column, value in expected.items():
            assert block[column] == value or float(block[column]) == pytest.approx(
                float(value), rel=1e-6, abs=1e-9
            )
