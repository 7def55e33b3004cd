"""Reports cores and memory before some heavy work."""

import os

import psutil

print("cores:", os.cpu_count() >= 1, psutil.cpu_count() >= 1)
print("own memory:", psutil.Process().memory_info().rss > 0)
print("free memory:", psutil.virtual_memory().available > 0)
