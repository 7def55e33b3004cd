# A process pool needs fork, pipes, helper threads and POSIX semaphores.
import multiprocessing


def digit_sum(n):
    return sum(map(int, str(n)))


if __name__ == "__main__":
    with multiprocessing.Pool(2) as pool:
        print(pool.map(digit_sum, [19, 2048, 99999]))
