import heapq
import math
import random
import unittest


class Counted:
    comparisons = 0

    def __init__(self, value):
        self.value = value

    def __lt__(self, other):
        Counted.comparisons += 1
        return self.value < other.value


def by_heap(items, key):
    heap = [(key(item), place) for place, item in enumerate(items)]
    heapq.heapify(heap)
    return [items[heapq.heappop(heap)[1]] for _ in items]


class Sorting(unittest.TestCase):
    def test_each_kind_of_key_sorts_stably_both_ways(self):
        keys = [
            lambda n: n % 17 - 8,
            lambda n: (n % 17) << 70,
            lambda n: [0.0, -0.0, -1.5, 2.5, math.inf, -math.inf, -3.0][n % 7],
            lambda n: [1, 1.0, True, 0.5, 2][n % 5],
            lambda n: ["", "a", "ab", "é", "\ud800", "\uffff", "🦀"][n % 7],
            lambda n: (n % 3, str(n % 5), n % 2 / 2)[: n % 4],
            lambda n: (n % 3, [n % 5]),
        ]
        for size in (0, 1, 2, 63, 64, 65, 700):
            items = random.Random(size).sample(range(size), size)
            for key in keys:
                self.assertEqual(sorted(items, key=key), by_heap(items, key))
                copy = items.copy()
                self.assertIsNone(copy.sort(key=key, reverse=True))
                self.assertEqual(copy, by_heap(items[::-1], key)[::-1])

    def test_comparisons_are_n_log_n_and_n_when_in_order(self):
        size = 4096
        for values, most in [
            (random.Random(0).sample(range(size), size), size * 12),
            (range(size), size),
            (range(size, 0, -1), size),
        ]:
            for sort in (sorted, list.sort):
                Counted.comparisons = 0
                sort([Counted(value) for value in values])
                self.assertLessEqual(Counted.comparisons, most)

    def test_a_subclass_compares_in_its_own_way(self):
        class Backwards(int):
            def __lt__(self, other):
                return int(self) > int(other)

        self.assertEqual(sorted(map(Backwards, [1, 3, 2])), [3, 2, 1])

    def test_an_error_loses_no_item(self):
        items = [*range(200, 0, -2), "x", *range(99)]
        before = set(items)
        with self.assertRaisesRegex(TypeError, "'<' not supported between instances of 'str' and 'int'"):
            items.sort()
        self.assertRaises(TypeError, items.sort, key=abs)
        self.assertEqual(set(items), before)

    def test_a_contradictory_order_loses_no_item(self):
        class Fickle(int):
            def __lt__(self, other):
                return random.random() < 0.5

        self.assertEqual(set(sorted(map(Fickle, range(500)))), set(range(500)))

    def test_a_change_during_the_sort_is_reported(self):
        items = [3, 1, 2]
        with self.assertRaisesRegex(ValueError, "list modified during sort"):
            items.sort(key=lambda n: items.append(n) or items.pop())
        self.assertEqual(items, [1, 2, 3])

    def test_arguments(self):
        self.assertEqual(sorted("ba", key=None, reverse=0), ["a", "b"])
        self.assertRaises(TypeError, sorted, [], abs)
        self.assertRaises(TypeError, sorted, 1)
        self.assertRaises(TypeError, list.sort, ())


unittest.main()
