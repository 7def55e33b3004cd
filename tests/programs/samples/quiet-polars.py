"""Gives the right answer in a cell, but with two panics on standard error and three refusals."""

import polars as pl

pl.DataFrame({"key": [n % 3 for n in range(50_000)], "n": range(50_000)}).write_csv("rows.csv")
print(pl.scan_csv("rows.csv").group_by("key").agg(pl.col("n").sum()).sort("key").collect().rows())
pl.scan_csv("rows.csv").head(7).sink_ipc("rows.arrow")
