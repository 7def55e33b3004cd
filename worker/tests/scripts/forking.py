import asyncio
import atexit
import gc
import multiprocessing
import os
import random
import threading
import time
import unittest
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor


def in_child(work):
    reader, writer = os.pipe()
    child = os.fork()
    if not child:
        try:
            os.setsid()
            os.write(writer, repr(work()).encode())
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader) as pipe:
        result = pipe.read()
    os.waitpid(-child, 0)
    return result


class Forking(unittest.TestCase):
    def test_each_child_has_its_own_random_numbers(self):
        self.assertEqual(len({float(in_child(random.random)) for _ in range(3)}), 3)

    def test_threads_and_asyncio(self):
        async def main():
            return await asyncio.gather(asyncio.sleep(0.01, "slept"), asyncio.to_thread(abs, -1))

        def work():
            with ThreadPoolExecutor(16) as pool:
                total = sum(pool.map(abs, range(100)))
            return total, asyncio.run(main()), threading.current_thread() is threading.main_thread()

        self.assertEqual(in_child(work), "(4950, ['slept', 1], True)")

    def test_threads_that_wait_in_the_parent(self):
        locks = [threading.Lock(), threading.RLock()] * 2

        def pass_through(lock):
            with lock:
                pass

        def work():
            for _ in range(5):
                event = threading.Event()
                threads = [threading.Thread(target=event.wait) for _ in range(6)]
                [thread.start() for thread in threads]
                time.sleep(0.02)
                event.set()
                [thread.join() for thread in threads]
            locks[0].release()
            return locks[0].acquire(timeout=20)

        with locks[0], locks[1]:
            waiters = [threading.Thread(target=pass_through, args=[lock]) for lock in locks]
            waiters.append(threading.Thread(target=waiters[0].join))
            [waiter.start() for waiter in waiters]
            time.sleep(0.2)
            self.assertEqual([in_child(work) for _ in range(6)], ["True"] * 6)
        [waiter.join() for waiter in waiters]

    def test_threads_that_ended_and_were_not_joined(self):
        threads = [threading.Thread(target=time.sleep, args=[0.05]) for _ in range(6)]
        [thread.start() for thread in threads]
        time.sleep(0.3)
        self.assertEqual(in_child(threading.active_count), "1")
        [thread.join() for thread in threads]

    def test_exit_hooks_and_a_frozen_heap(self):
        def work():
            ran = []
            atexit.register(ran.append, 1)
            atexit._run_exitfuncs()
            gc.collect()
            return ran

        gc.freeze()
        self.assertEqual(in_child(work), "[1]")

    def test_pools_of_processes(self):
        context = multiprocessing.get_context("fork")
        with context.Pool(2) as pool:
            self.assertEqual(pool.map(sorted, ["ba", "dc"]), [["a", "b"], ["c", "d"]])
        with ProcessPoolExecutor(2, context) as pool:
            self.assertEqual(list(pool.map(abs, [-1, -2])), [1, 2])


unittest.main()
