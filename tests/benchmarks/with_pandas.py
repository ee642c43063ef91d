"""Block ñ of a CSV of timestamp, bid and ask, the way one would script it."""

import sys

import pandas as pd

table = pd.read_csv(sys.argv[1])
mid = pd.Series(
    (table.bid + table.ask).round(9).to_numpy(), pd.to_datetime(table.timestamp, format="ISO8601")
)
windows = mid.diff().abs().gt(0).resample("10s").sum()
moments = windows.resample("600s").agg(["mean", "var"])
(1 - (moments["mean"] / moments["var"]) ** 0.5).to_csv(sys.stdout)
