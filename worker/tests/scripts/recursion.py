import json
import sys
import unittest
from concurrent.futures import ThreadPoolExecutor


def depth(n):
    return n and 1 + depth(n - 1)


class Endless:
    def __repr__(self):
        return repr(self)

    def __lt__(self, other):
        return sorted([self, other])


def nested(kind, levels):
    value = kind()
    for _ in range(levels):
        value = kind([value])
    return value


class Recursion(unittest.TestCase):
    def setUp(self):
        self.addCleanup(sys.setrecursionlimit, sys.getrecursionlimit())

    def test_the_default_limit(self):
        self.assertEqual(depth(900), 900)
        with self.assertRaisesRegex(RecursionError, "^maximum recursion depth exceeded$"):
            depth(-1)

    def test_a_raised_limit(self):
        sys.setrecursionlimit(30_000)
        self.assertEqual(depth(20_000), 20_000)

    def overrun(self):
        self.assertRaises(RecursionError, depth, -1)
        self.assertRaises(RecursionError, repr, Endless())
        self.assertRaises(RecursionError, json.loads, "[" * 1_000_000)

    def test_the_end_of_the_stack_is_an_error(self):
        def descend():
            yield from descend()

        sys.setrecursionlimit(1_000_000)
        self.assertRaises(RecursionError, list, descend())

    def test_the_end_of_a_threads_stack_is_an_error(self):
        sys.setrecursionlimit(1_000_000)
        with ThreadPoolExecutor() as pool:
            self.assertEqual(pool.submit(depth, 2000).result(), 2000)
            pool.submit(self.overrun).result()

    def test_brackets_in_json_strings_do_not_count(self):
        value = ['é"' + "[" * 20_000, nested(list, 500)]
        self.assertEqual(json.JSONDecoder().raw_decode("雪" + json.dumps(value), 1)[0], value)

    def test_deep_data(self):
        self.assertRaises(RecursionError, repr, nested(list, 100_000))
        self.assertRaises(RecursionError, lambda: nested(tuple, 100_000) == nested(tuple, 100_000))


unittest.main()
