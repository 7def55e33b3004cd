# A helper thread must be able to wake an event loop that has gone to sleep.
import asyncio
import time


def slow_cube(n):
    time.sleep(0.2)  # long enough for the loop to block in its selector
    return n**3


async def tick(label, delay):
    await asyncio.sleep(delay)
    return label


async def main():
    print(await asyncio.gather(tick("late", 0.02), tick("soon", 0.01)))
    # No timeout on purpose: a timer would wake the loop and hide the fault.
    print(await asyncio.to_thread(slow_cube, 7))


asyncio.run(main())
