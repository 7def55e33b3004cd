import concurrent.futures
import multiprocessing
import os


def work(number):
    return number * number, os.getpid()


if __name__ == "__main__":
    for method in ("spawn", "forkserver"):
        with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
            squares, workers = zip(*pool.map(work, range(4)), strict=True)
        print(method, squares, os.getpid() in workers)
