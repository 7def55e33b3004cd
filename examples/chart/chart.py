"""Reads a granted table of made-up rainfall. The figure that it leaves open comes back as figure-1.png."""

import matplotlib.pyplot as plt
import pandas as pd

rainfall = pd.read_csv("/data/rainfall.csv", index_col="month")
for station, total in rainfall.sum().items():
    print(f"{station}: {total} mm")

_, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
rainfall.plot.bar(ax=axes, rot=0, width=0.8)
axes.set(title="Monthly rainfall at three stations", xlabel="", ylabel="Rainfall (mm)")
axes.spines[["top", "right"]].set_visible(False)
axes.legend(frameon=False, ncols=3, loc="upper center")
