# Threads start, share a lock and are joined.
import threading
from concurrent.futures import ThreadPoolExecutor

lock = threading.Lock()
seen = []


def weigh(word):
    with lock:
        seen.append(word)
    return sum(map(ord, word))


with ThreadPoolExecutor(max_workers=3) as pool:
    print(list(pool.map(weigh, ["oak", "elm", "yew", "ash"])))
print(sorted(seen), threading.active_count())
