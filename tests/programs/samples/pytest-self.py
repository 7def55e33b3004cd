"""A file of tests that runs pytest on itself and reads the report."""

import contextlib
import io
import os
import tempfile
from xml.etree import ElementTree

import pytest


@pytest.mark.parametrize("text, size", [("", 0), ("ab", 2), ("abc", 4)])
def test_size(text, size, tmp_path):
    (tmp_path / "t").write_text(text)
    assert (tmp_path / "t").stat().st_size == size


if __name__ == "__main__":
    report = os.path.join(tempfile.mkdtemp(), "report.xml")
    with contextlib.redirect_stdout(io.StringIO()):
        status = pytest.main([__file__, "-q", "-p", "no:cacheprovider", "--junitxml", report])
    print("status", int(status))
    suite = ElementTree.parse(report).find("testsuite")
    print(suite.get("tests"), suite.get("failures"), suite.get("errors"))
