"""The task: write `mean` and `median`, and a program that reads numbers and prints both."""

import unittest

import solution


class Statistics(unittest.TestCase):
    def test_mean(self) -> None:
        self.assertAlmostEqual(solution.mean([0.1, 0.2, 0.6]), 0.3)

    def test_median_of_even_count(self) -> None:
        self.assertEqual(solution.median([4, 1, 3, 2]), 2.5)

    def test_median_leaves_its_list_alone(self) -> None:
        numbers = [3, 1, 2]
        self.assertEqual(solution.median(numbers), 2)
        self.assertEqual(numbers, [3, 1, 2])

    def test_no_numbers(self) -> None:
        with self.assertRaises(ValueError):
            solution.mean([])
