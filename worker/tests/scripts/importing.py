import ast
import builtins
import importlib.machinery
import importlib.util
import pathlib
import sys
import tempfile
import traceback
import unittest


class Importing(unittest.TestCase):
    def test_a_finder_and_the_source_loader(self):
        folder = self.enterContext(tempfile.TemporaryDirectory())
        path = pathlib.Path(folder, "other.py")
        path.write_bytes("# coding: shift_jis\r\nword = '雪'\r\n".encode("shift_jis"))

        class Finder:
            def find_spec(self, name, *_):
                if name == "found":
                    loader = importlib.machinery.SourceFileLoader(name, str(path))
                    return importlib.util.spec_from_loader(name, loader)

        sys.meta_path.insert(0, Finder())
        self.addCleanup(sys.meta_path.pop, 0)
        import found

        self.assertEqual((found.word, found.__file__), ("雪", str(path)))

    def test_the_statement_uses_the_codes_own_builtins(self):
        asked = []

        def own(name, *rest):
            asked.append(name)
            return __import__(name, *rest)

        exec("import colorsys\ndef f(): import wave\nf()", {"__builtins__": {"__import__": own}})
        self.assertEqual(asked, ["colorsys", "wave"])
        exec("import math", {"__builtins__": dict(vars(builtins))})
        with self.assertRaisesRegex(ImportError, "__import__ not found"):
            exec("import math", {"__builtins__": {}})

    def test_a_traceback_has_no_frames_of_the_import_machinery(self):
        folder = self.enterContext(tempfile.TemporaryDirectory())
        path = pathlib.Path(folder, "faulty.py")
        path.write_text("import os\nos.environ['no such name']\n")
        sys.path.append(folder)
        for name, files in [("faulty", [str(path), "<frozen os>"]), ("absent", [])]:
            frames = []
            try:
                __import__(name)
            except (KeyError, ImportError) as error:
                frames = traceback.extract_tb(error.__traceback__)
            self.assertEqual([frame.filename for frame in frames], [__file__, *files])

    def test_compiling_a_changed_tree(self):
        tree = ast.parse("x = 6\nx * 7")
        last = ast.Expression(tree.body.pop().value)
        names = {}
        exec(compile(tree, "<tree>", "exec"), names)
        self.assertEqual(eval(compile(last, "<tree>", "eval"), names), 42)


unittest.main()
