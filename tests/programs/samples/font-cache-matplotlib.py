# A first import wants a writable config folder and builds a font cache.
import io
import struct

import matplotlib

matplotlib.use("Agg")
import matplotlib.pyplot as plt

figure, axes = plt.subplots(figsize=(3, 2), dpi=50)
axes.bar(["Mon", "Tue"], [2, 5])
axes.set_title("Rainfall")
picture = io.BytesIO()
figure.savefig(picture, format="png")
data = picture.getvalue()
print(data[1:4], struct.unpack(">II", data[16:24]))
