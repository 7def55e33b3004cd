"""Three charts, each ended by show(). A user expects three images, with one series in each."""

import matplotlib.pyplot as plt

plt.plot([1, 2, 3], [2, 4, 8])
plt.title("first")
plt.show()
plt.close()

plt.bar(["a", "b"], [300, 500])
plt.title("second")
plt.show()

plt.plot([0, 1], [0.1, 0.2])
plt.title("third")
plt.show()
print("three charts")
