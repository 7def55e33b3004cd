"""Threads and asyncio under the default limits."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

together = threading.Barrier(16)


def job(number):
    together.wait()
    Path(f"file{number}").write_text(str(number))
    return int(Path(f"file{number}").read_text())


with ThreadPoolExecutor(16) as pool:
    assert list(pool.map(job, range(16))) == list(range(16))


async def main():
    queue = asyncio.Queue()
    asyncio.get_running_loop().call_later(0.01, queue.put_nowait, "timer")
    return await asyncio.gather(queue.get(), asyncio.to_thread(Path("file7").read_text))


assert asyncio.run(main()) == ["timer", "7"]
