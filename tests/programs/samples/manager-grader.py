"""A grader runs a candidate in a child process and collects the verdict in a managed list."""

import multiprocessing


def judge(source, verdicts):
    try:
        exec(source, {})
        verdicts.append("passed")
    except AssertionError:
        verdicts.append("failed")


if __name__ == "__main__":
    with multiprocessing.Manager() as manager:
        verdicts = manager.list()
        for source in ("assert 2 + 2 == 4", "assert 2 + 2 == 5"):
            child = multiprocessing.Process(target=judge, args=(source, verdicts))
            child.start()
            child.join(5)
        print(list(verdicts))
