import asyncio
import operator
import unittest


class Compiling(unittest.TestCase):
    def test_source_that_nests_too_deeply_is_refused(self):
        for run in (lambda source: compile(source, "s", "exec"), exec, eval):
            with self.assertRaisesRegex(SyntaxError, "too many nested parentheses"):
                run("(" * 200_000 + ")" * 200_000)
            for source in ("-" * 200_000 + "1", "1" + " + 1" * 200_000, "abs" + "(1)" * 200_000):
                self.assertRaises((RecursionError, MemoryError), run, source)
        with self.assertRaisesRegex(IndentationError, "too many levels"):
            exec("".join(" " * depth + "if 1:\n" for depth in range(3000)) + " " * 3000 + "pass")

    def test_long_source_that_is_flat_is_not(self):
        self.assertEqual(eval("[" * 150 + "7" + "]" * 150 + "[0]" * 150), 7)
        self.assertEqual(len(eval("[" + "-1 + abs(2), " * 20_000 + "]")), 20_000)
        self.assertEqual(eval(repr("(" * 500)), "(" * 500)

    def test_a_rewritten_block_keeps_its_lines(self):
        source = "def f():\n try:\n  return 1\n finally:\n  [n for n in 'a']\n  1 / 0\nf()"
        try:
            exec(source, {})
        except ZeroDivisionError as error:
            self.assertEqual(error.__traceback__.tb_next.tb_next.tb_lineno, 6)
        else:
            self.fail()

    def test_a_comprehension_awaits_in_any_clause(self):
        async def same(value):
            return value

        async def main(low):
            return [
                [n for n in range(4) if await same(n) > low],
                {n: m for n in (1, 2) for m in await same([n + low])},
                [await same(sum(m for m in range(n))) for n in range(4) if any(m > low for m in range(n))],
                [n async for n in (n for n in range(3) if await same(n) > low)],
            ]

        self.assertEqual(asyncio.run(main(1)), [[2, 3], {1: 2, 2: 3}, [3], [2]])

    def test_a_module_with_annotations_can_look_at_its_names(self):
        names = {}
        exec("vars()\nx: int = 3", names)
        self.assertEqual(names["x"], 3)

    def test_bases_keep_the_order_in_which_they_are_listed(self):
        class A: ...

        class B: ...

        class C: ...

        class D(C): ...

        class E(D, A, B, C): ...

        self.assertEqual(E.__mro__, (E, D, A, B, C, object))

        class F(A): ...

        class G(F, B, A): ...

        self.assertEqual(G.__mro__, (G, F, B, A, object))

    def test_a_built_in_method_binds_without_its_owner(self):
        self.assertEqual(str.upper.__get__("a")(), "A")
        self.assertIs(str.upper.__get__(None, str), str.upper)

    def test_a_length_hint_falls_back_on_any_integer(self):
        hints = [operator.length_hint(n for n in ()), operator.length_hint(iter([1]), -1)]
        self.assertEqual([*hints, operator.length_hint(object(), -1)], [0, 1, -1])


unittest.main()
