"""The parts of `multiprocessing` that need no socket with a name."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor


def work(queue, pipe, counter):
    os.chdir("/")
    with counter.get_lock():
        counter.value += 1
    with open("/tmp/from-child", "w") as file:
        file.write(pipe.recv())
    queue.put(os.getcwd())


queue, (near, far), counter = multiprocessing.Queue(), multiprocessing.Pipe(), multiprocessing.Value("i", 1)
worker = multiprocessing.Process(target=work, args=(queue, far, counter))
worker.start()
near.send("sent")
assert queue.get() == "/"
worker.join()
assert (worker.exitcode, counter.value, os.getcwd(), open("from-child").read()) == (0, 2, "/tmp", "sent")

with ProcessPoolExecutor(2) as pool:
    assert list(pool.map(abs, [-1, -2, 3])) == [1, 2, 3]
with multiprocessing.Pool(2) as pool:
    assert pool.starmap(pow, [(2, 5), (3, 2)]) == [32, 9]
