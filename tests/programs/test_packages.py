"""Popular packages under the default policy."""

import base64
import io
import json
import site
from pathlib import Path

import pytest
from PIL import Image

HERE = Path(__file__).parent
CHART = HERE.parents[1] / "examples/chart"
TOTALS = "coast: 1749 mm\nvalley: 899 mm\nplateau: 652 mm\n"


def pictures(result):
    return {
        file["path"]: Image.open(io.BytesIO(base64.b64decode(file["content"]))) for file in result["files"]
    }


@pytest.mark.parametrize(
    "name",
    "blas-threads-numpy font-cache-matplotlib joblib-jobs psutil-memory pytest-self quiet-polars".split(),
)
def test_a_sample_prints_its_output(name, outcome):
    result = outcome(HERE / f"samples/{name}.py")
    assert result["stdout"] == (HERE / f"samples/{name}.out").read_text()


def test_pytest_runs_its_own_file_in_a_job(supervisor, tmp_path):
    (tmp_path / "jobs.jsonl").write_text(json.dumps({"code": (HERE / "samples/pytest-self.py").read_text()}))
    result = json.loads(supervisor("batch", tmp_path / "jobs.jsonl").stdout)
    assert result["stdout"] == (HERE / "samples/pytest-self.out").read_text()


def test_pytest_finds_the_failing_line_on_the_embedded_engine(supervisor, tmp_path):
    (tmp_path / "test_a.py").write_text(
        "import pytest\ndef test_a():\n  x = [1]\n  assert x == [2]\n"
        "if __name__ == '__main__': pytest.main([__file__, '--disable-plugin-autoload', '--tb=short'])"
    )
    config = f"ok_path = {site.getsitepackages()!r}\nlimits = {{cpu = '5m', wall = '9m'}}"
    report = supervisor(tmp_path / "test_a.py", config=config, engine="rustpython").stdout.decode()
    assert "test_a.py:4: in test_a\n    assert x == [2]\nE   assert [1] == [2]" in report


def test_joblib_does_the_work_itself_whatever_the_limits(outcome):
    code = "from joblib import *; Parallel(2)(delayed(lambda n: -n)(n) for n in (1, 2)), cpu_count(True)"
    assert outcome("-c", code, config="limits.processes = 2")["value"] == [[-1, -2], 1]


def test_each_figure_that_is_shown_is_an_image_of_its_own(outcome):
    result = outcome(HERE / "samples/show-plots.py")
    first, second = (31, 119, 180), (255, 127, 14)
    colours = [{c for _, c in p.convert("RGB").getcolors(1 << 20)} for p in pictures(result).values()]
    assert [(first in used, second in used) for used in colours] == [(True, False)] * 3
    code = "import matplotlib.pyplot as plt; plt.plot([1, 2]); plt.show(); plt.savefig('late.png')"
    shown, late = outcome("-c", code)["files"]
    assert (shown["content"], late["path"]) == (late["content"], "late.png")


def test_the_hosts_fonts_are_there(outcome):
    fonts = sorted(map(str, Path("/usr/share/fonts").rglob("*.ttf")))
    code = f"from PIL import ImageFont; ImageFont.truetype({Path(fonts[0]).name!r}).path"
    assert outcome("-c", code)["value"] in fonts


def test_the_example_draws_each_station_to_scale(outcome, tmp_path):
    result = outcome("--out", tmp_path / "out", config=CHART / "rexec.toml")
    assert (result["stdout"], list(pictures(result))) == (TOTALS, ["figure-1.png"])
    picture = Image.open(tmp_path / "out/figure-1.png").convert("RGB")
    assert picture.size == (800, 450)
    areas = {colour: count for count, colour in picture.getcolors(800 * 450)}
    coast, valley, plateau = areas[31, 119, 180], areas[255, 127, 14], areas[44, 160, 44]
    assert (valley / coast, plateau / coast) == pytest.approx((899 / 1749, 652 / 1749), rel=0.1)


def test_preloaded_packages_are_there_and_draw_the_same_chart(outcome):
    config = f"files = [{{path = '{CHART}/data', at = '/data'}}]\n"
    preload = "preload = ['...', 'pandas', 'matplotlib.pyplot']"
    cold, warm = (outcome(CHART / "chart.py", config=config + extra) for extra in ("", preload))
    assert (warm["stdout"], warm["files"]) == (TOTALS, cold["files"])
    code = "import sys; [name in sys.modules for name in ('pandas', 'matplotlib.font_manager')]"
    assert outcome("-c", code, config=preload)["value"] == [True, True]


def test_open_figures_come_back_beside_the_programs_files(outcome):
    code = """
import matplotlib.pyplot as plt
plt.figure(figsize=(1, 1)).savefig("figure-1.png")
plt.close()
plt.figure(figsize=(2, 1))
plt.figure(figsize=(3, 1))
plt.show()
raise SystemExit
"""
    widths = {path: picture.width for path, picture in pictures(outcome("-c", code)).items()}
    assert widths == {"figure-1.png": 100, "figure-2.png": 200, "figure-3.png": 300}


def test_sixteen_threads_and_pandas_fit_the_default_limits(outcome):
    code = """
import threading, pandas
from concurrent.futures import ThreadPoolExecutor
together = threading.Barrier(16)
def total(n):
    together.wait()
    pandas.DataFrame({"x": range(10_000)}).add(n).to_csv(f"{n}.csv")
    return int(pandas.read_csv(f"{n}.csv").x.min())
list(ThreadPoolExecutor(16).map(total, range(16)))
"""
    assert outcome("-c", code)["value"] == list(range(16))


@pytest.mark.parametrize("config", ["ok_file_types = ['source']", "ok_path = []"])
def test_the_policy_can_keep_numpy_out(config, supervisor):
    done = supervisor("-c", "import numpy", config=config)
    assert done.returncode == 1
    assert (b"ok_file_types" if "types" in config else b"No module named 'numpy'") in done.stderr
