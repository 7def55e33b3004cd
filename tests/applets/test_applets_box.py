"""What the user can see of a box, and do in it with the keyboard."""

import pytest
from applets_support import ENGINES, eventually, is_in_sight, one_applet, tag
from playwright.sync_api import expect

FAILING = """
    def divide():
        return 1 / 0
    master.button("Fail", divide)
"""


def sized(width, height, id="demo"):
    return f'<object id="{id}" classid="demo.py" width="{width}" height="{height}"></object>'


@pytest.mark.parametrize("engine", ENGINES)
def test_a_small_box_shows_its_traceback_and_so_does_the_terminal(show, tmp_path, engine):
    tab = show(one_applet(tmp_path, FAILING, sized(240, 100)), engine=engine)
    tab.get_by_text("Fail").click()
    expect(tab.locator(".reason")).to_contain_text("ZeroDivisionError")
    assert all(is_in_sight(tab.locator(part)) for part in (".heading", ".reason", ".detail", ".reload"))
    assert tab.locator(".detail").bounding_box()["height"] >= 100
    assert tab.locator(".detail").inner_text().count("File ") == 1
    eventually(lambda: 'demo.py", line 5, in divide' in tab.host.log.read_text())
    tab.keyboard.press("Tab")
    tab.keyboard.press("Tab")
    tab.keyboard.press("Enter")
    expect(tab.locator("#demo")).to_have_attribute("data-state", "running")
    assert tab.locator(".stage").bounding_box()["height"] == 100


def test_a_box_of_no_size_still_says_why_it_stopped(show, tmp_path):
    tab = show(one_applet(tmp_path, "raise ValueError('long ' * 200)", sized(0, 0)))
    expect(tab.locator(".reason")).to_contain_text("ValueError")
    assert all(is_in_sight(tab.locator(part)) for part in (".reason", ".detail", ".reload"))


def test_an_open_log_and_the_stop_message_are_both_in_sight(show, tmp_path):
    body = "print('line\\n' * 50)\nmaster.on_field(lambda name, value: print('last\\n' * 50) or 1 / 0)"
    tab = show(one_applet(tmp_path, body, f"<form><input name=a>{sized(240, 100)}</form>"))
    expect(tab.locator("#demo")).to_have_attribute("data-state", "running")
    tab.get_by_role("button", name="Log").click()
    tab.locator("[name=a]").press("x")
    expect(tab.locator(".reason")).to_contain_text("ZeroDivisionError")
    assert all(is_in_sight(tab.locator(part)) for part in (".reason", ".detail", ".reload", ".panel"))
    output, panel = tab.locator(".output").bounding_box(), tab.locator(".panel").bounding_box()
    assert output["y"] + output["height"] <= panel["y"] + panel["height"]


def test_a_percentage_is_of_the_parent_or_else_of_the_window(show, tmp_path):
    page = f"""
        <style>body {{ margin: 0 }}</style>{sized("12.5%", "25%", "loose")}
        <div style="height: 200px">{sized(200, "50%", "half")}{sized(200, "100%", "whole")}</div>
        <div style="float: left">{sized("100%", 60, "floating")}</div>
        <div hidden>{sized(200, 60, "unseen")}</div>
    """
    tab = show(one_applet(tmp_path, "master.label(str(master.size()))", page))
    sizes = {"loose": (130, 220), "half": (200, 100), "whole": (200, 174), "floating": (300, 60)}
    for id, size in sizes.items():
        expect(tab.locator(f"#{id} .label")).to_have_text(str(size))
        assert is_in_sight(tab.locator(f"#{id} .label"))
    expect(tab.locator("#unseen .label")).to_have_text("(200, 60)")


def test_the_keyboard_clicks_and_drags_on_a_canvas(show, tmp_path):
    body = """
        master.canvas(20, 20)
        said = master.label()
        def note(kind):
            def callback(x, y):
                canvas.clear()
                canvas.rectangle(0, 0, 100, 60, fill="black")
                said.set(f"{said.get('text')}{kind} {x} {y};")
            return callback
        canvas = master.canvas(100, 60, on_click=note("click"), on_drag=note("drag"))
        master.button("Next")
    """
    tab = show(one_applet(tmp_path, body))
    expect(tab.get_by_text("Next")).to_be_visible()
    keys = "Tab Enter ArrowRight Control+ArrowDown Space Shift+ArrowLeft" + " ArrowUp" * 5 + " Enter"
    for key in keys.split():
        tab.keyboard.press(key)
    expect(tab.locator(".label")).to_have_text("click 50 30;click 60 31;drag 50 31;click 50 0;")

    # The cursor is drawn at its place, over the shapes that came after it.
    tab.keyboard.press("ArrowDown")
    canvas = tab.get_by_role("application").bounding_box()
    spot = {"x": canvas["x"] + 45, "y": canvas["y"] + 5, "width": 10, "height": 10}
    assert tab.screenshot(clip=spot) != tab.screenshot(clip={**spot, "x": spot["x"] + 30})
    tab.keyboard.press("Tab")
    expect(tab.get_by_text("Next")).to_be_focused()
    assert tab.screenshot(clip=spot) == tab.screenshot(clip={**spot, "x": spot["x"] + 30})


def test_the_keyboard_does_not_reach_widgets_under_the_log(show, tmp_path):
    tab = show(one_applet(tmp_path, "master.button('Covered')", "<input>" + tag()))
    expect(tab.get_by_text("Covered")).to_be_visible()
    tab.get_by_role("button", name="Log").click()
    tab.locator("input").press("Tab")
    expect(tab.locator(".panel")).to_be_focused()
