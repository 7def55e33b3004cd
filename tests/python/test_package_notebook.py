"""Displays and charts with real packages. `tests/sessions` has the rest of `notebook` and `recover`."""

import io

import PIL.Image
import pytest
from padded_cell import Pool

RED, BLUE = (255, 0, 0), (0, 0, 255)
BAR, HIST = "plt.bar([0], [1], color='#f00')", "plt.hist([0], color='#00f')"


@pytest.fixture(scope="module")
def plotting():
    with Pool(preload=["matplotlib.pyplot"], limits={"cpu": "120s", "wall": "300s"}) as pool:
        yield pool


@pytest.fixture
def plt(plotting):
    with plotting.cell() as cell:
        cell.r_exec("import matplotlib.pyplot as plt")
        yield cell


def colours(png):
    found = {colour for _, colour in PIL.Image.open(io.BytesIO(png)).convert("RGB").getcolors(1 << 20)}
    return sorted(found & {RED, BLUE}, reverse=True)


@pytest.mark.parametrize("notebook", [False, True])
@pytest.mark.parametrize(
    "code, charts",
    [
        (f"{BAR}; plt.show(); {HIST}; plt.show()", [[RED], [BLUE]]),
        (f"{BAR}; plt.show(); plt.close()", [[RED]]),
        (f"{BAR}; plt.show(); {BAR}; plt.show()", [[RED], [RED]]),
        (f"{BAR}; plt.figure(); {HIST}; plt.show(); plt.show()", [[RED], [BLUE]]),
        (f"{BAR}; plt.show(block=False); plt.close(); {HIST}; plt.show(block=False)", [[RED], [BLUE]]),
        (f"{BAR}; plt.gcf().show(); {HIST};", [[RED], [RED, BLUE]]),
        (f"{BAR}; plt.pause(0.01); plt.clf(); {HIST}; plt.pause(0.01)", [[BLUE]]),
        (f"{BAR}; plt.gcf()", [[RED]]),
    ],
)
def test_each_show_gives_its_own_image(plt, notebook, code, charts):
    outcome = plt.run(code, notebook=notebook)
    assert (outcome.error, outcome.stderr) == (None, "")
    assert [colours(file.content) for file in outcome.files] == charts
    assert [colours(display["image/png"]) for display in outcome.displays] == charts * notebook


def test_charts_are_apart_outside_a_run_and_in_a_job(plt, plotting):
    plt.r_exec(f"{BAR}; plt.show(); {HIST}; plt.show()")
    assert colours(plt.read_file("figure-2.png")) == [BLUE]
    assert [colours(file.content) for file in plt.run("").files] == [[RED], [BLUE]]
    assert plt.run("").files == []
    (job,) = plotting.map(
        [{"code": f"import matplotlib.pyplot as plt; {BAR}; plt.show(); {HIST}; plt.show()"}]
    )
    assert [file["path"] for file in job["files"]] == ["figure-1.png", "figure-2.png"]


def test_a_chart_that_was_shown_outlives_a_crash(plt):
    outcome = plt.run(f"{BAR}; plt.show(); {HIST}; import os; os.abort()", notebook=True, recover=True)
    assert outcome.recovered and [colours(one["image/png"]) for one in outcome.displays] == [[RED]]
    assert plt.run("", notebook=True).displays == []


def test_popular_packages_are_displayed(cell):
    def shown(code):
        outcome = cell.run(code, notebook=True, recover=True)
        assert (outcome.error, outcome.stderr, outcome.refused) == (None, "", [])
        (display,) = outcome.displays
        return display

    frame = shown("import pandas; pandas.DataFrame({'a': ['<i>']})")
    assert "<td>&lt;i&gt;</td>" in frame["text/html"] and "0  <i>" in frame["text/plain"]
    image = shown("import PIL.Image; PIL.Image.new('RGB', (4, 4), 'red')")
    assert sorted(image) == ["image/png", "text/plain"] and colours(image["image/png"]) == [RED]
    assert shown("import sympy; sympy.sqrt(2)")["text/latex"] == r"$\displaystyle \sqrt{2}$"
    cell.r_exec("import plotly.express as px; figure = px.bar(x=['a'], y=[3], title='T')")
    for code in ["figure", "figure.show()"]:
        chart = shown(code)
        assert chart["application/vnd.plotly.v1+json"]["layout"]["title"] == {"text": "T"}
        assert "Plotly.newPlot" in chart["text/html"]
    (page,) = cell.run("figure.show()").files
    assert page.path == "figure-2.html" and b"Plotly.newPlot" in page.content


def test_packages_with_threads_of_their_own_work_after_a_recovery(cell):
    code = "float((numpy.ones((400, 400)) @ numpy.ones((400, 400))).sum())"
    assert cell.run(f"import numpy; {code}", recover=True).value == 64e6
    assert cell.run("import ctypes; ctypes.string_at(8)", recover=True).recovered
    assert cell.run(code, recover=True).value == 64e6
