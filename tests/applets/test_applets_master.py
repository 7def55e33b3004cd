"""What an applet can do with `master`, and how much of it."""

from pathlib import Path

import pytest
from applets_support import ENGINES, GATE, applet, eventually, is_in_sight, one_applet, tag, write
from playwright.sync_api import expect

MARKUP = '<img src=x onerror="window.ran = 1"><script>window.ran = 1</script>'


def test_widgets_events_and_timers(show, tmp_path):
    body = """
        said = master.label(f"{master.size()} {params}")
        entry = master.entry(placeholder="Word", on_enter=lambda text: said.set("entered " + text),
                             on_change=lambda text: entry.set(color="red"))
        master.button("Shout", lambda: entry.set(entry.get("text").upper()))
        doomed = master.row()
        doomed.button("Go away", doomed.remove)
        trail = []
        def drag(x, y):
            trail.append((x, y))
            said.set(f"dragged to {trail[-1]}")
        master.canvas(100, 50, on_drag=drag)
        ticks, counter = [], master.label()
        def tick():
            ticks.append(1)
            if len(ticks) == 3:
                timer.cancel()
                master.after(200, lambda: counter.set(f"{len(ticks)} ticks"))
        timer = master.every(10, tick)
    """
    tab = show(one_applet(tmp_path, body, tag(inside='<PARAM NAME="dish" VALUE="fish &amp; chips">')))
    said, entry = tab.locator(".label").first, tab.get_by_placeholder("Word")
    expect(said).to_have_text("(320, 240) {'dish': 'fish & chips'}")
    entry.press_sequentially("smørbrød")
    entry.press("Enter")
    expect(said).to_have_text("entered smørbrød")
    tab.get_by_text("Shout").click()
    expect(entry).to_have_value("SMØRBRØD")
    tab.get_by_text("Go away").click()
    expect(tab.locator(".row")).to_have_count(0)
    canvas = tab.locator(".canvas")
    canvas.drag_to(canvas, source_position={"x": 5, "y": 5}, target_position={"x": 60.5, "y": 30.5})
    expect(said).to_contain_text("dragged to (60, 3")
    expect(tab.locator(".label").last).to_have_text("3 ticks")


def test_text_stays_text(show, tmp_path):
    body = f"""
        text = {MARKUP!r}
        master.label(text), master.button(text), master.entry(text), master.canvas(9, 9).text(0, 0, text)
        print(text)
        try:
            open("/" + text, "w")
        except OSError:
            raise ValueError(text)
    """
    tab = show(one_applet(tmp_path, body))
    for part in (".reason", ".detail", ".label", ".button", ".text", ".output"):
        expect(tab.locator(part)).to_contain_text(MARKUP)
    expect(tab.locator(".entry")).to_have_value(MARKUP)
    expect(tab.locator(".detail")).to_contain_text('demo.py", line')
    assert tab.locator("#demo img, #demo script").count() == 0
    assert tab.evaluate("window.ran") is None


@pytest.mark.parametrize("engine", ENGINES)
def test_bad_and_excessive_calls_raise(show, tmp_path, engine):
    source = (Path(__file__).parent / "excess.py").read_text()
    tab = show(write(tmp_path, {"index.html": tag(classid="excess.py"), "excess.py": source}), engine=engine)
    expect(tab.locator("#demo")).not_to_have_attribute("data-state", "starting")
    assert tab.locator(".detail").text_content() == ""
    expect(tab.locator(".label")).to_have_text("All were refused")
    output = tab.locator(".output").text_content()
    assert len(output) == 16 * 1024 and output.endswith("x\nthe end\n")
    assert tab.locator(".refused li").count() == 50
    tab.get_by_role("button", name="Log · 50+ refused").click()
    for words in (f"The first {100_009 - 16 * 1024} bytes are left out", "Later refusals are left out"):
        tab.get_by_text(words).evaluate("gap => gap.scrollIntoView({ block: 'center' })")
        assert is_in_sight(tab.get_by_text(words))


def test_a_form_keeps_its_secrets_and_needs_every_applet_to_agree(show, tmp_path):
    form = f"""
        <form action="index.html"><input name=submit value=a><input name=elements type=checkbox value=yes>
        <input name=word type=password value=secret><input name=key type=hidden value=secret>
        <button>Send</button>{tag("one")}{tag("two", inside="<param name=fussy value=1>")}</form>
        <form name=querySelectorAll><input name=other></form>
    """
    body = """
        said = master.label(repr(master.fields()))
        def submit():
            said.set("asked")
            return not params or master.fields()["elements"] == "yes"
        master.on_submit(submit)
        master.button("Tick", lambda: master.set_field("elements", "yes"))
    """
    tab = show(one_applet(tmp_path, body, form))
    expect(tab.locator(".label")).to_have_text(["{'elements': '', 'submit': 'a'}"] * 2)
    tab.get_by_text("Send").click()
    expect(tab.locator(".label")).to_have_text(["asked"] * 2)
    tab.locator("#one").get_by_text("Tick").click()
    expect(tab.get_by_role("checkbox")).to_be_checked()
    tab.get_by_text("Send").click()
    tab.wait_for_url("**/index.html?submit=a&elements=yes&*")


def test_each_tab_has_its_own_cell_until_it_closes(show, tabs, tmp_path):
    body = """
        import os
        master.label(os.getpid())
        self.__cleanup__ = lambda: print("bye\\x1b[2J", os.getpid())
    """
    tab = show(one_applet(tmp_path, body, tag("one") + tag("two")))
    other = tabs.new_page()
    other.goto(tab.host.url)
    cells = []
    for page in (tab, other):
        expect(page.locator(".label")).to_have_count(2)
        [pid] = set(page.locator(".label").all_text_contents())
        cells.append(int(pid))
    assert cells[0] != cells[1] and set(cells) <= tab.host.descendants()
    tab.close()
    eventually(lambda: cells[0] not in tab.host.descendants())
    assert tab.host.log.read_text() == f"supervisor: demo.py: bye\\u{{1b}}[2J {cells[0]}\n" * 2
    assert cells[1] in tab.host.descendants()
    tab.host.stop()
    assert tab.host.log.read_text().count(f" {cells[1]}\n") == 2
    expect(other.locator("#one .reason")).to_contain_text("the supervisor has stopped")


def test_closing_a_tab_ends_a_cell_that_is_stuck(show, tmp_path):
    body = "import os, time\nmaster.label(os.getpid())\ntime.sleep(600)"
    write(tmp_path, {"rexec.toml": "limits.wall = '10m'"})
    tab = show(one_applet(tmp_path, body), "--config", tmp_path / "rexec.toml")
    cell = int(tab.locator(".label").text_content())
    tab.close()
    eventually(lambda: cell not in tab.host.descendants())


def test_a_thread_is_held_to_the_limits_between_callbacks(show, tmp_path):
    body = """
        import threading, time
        def spin():
            time.sleep(0.3)
            deadline = time.monotonic() + 90
            while time.monotonic() < deadline:
                pass
        threading.Thread(target=spin).start()
    """
    write(tmp_path, {"rexec.toml": "limits.cpu = '500ms'"})
    tab = show(one_applet(tmp_path, body), "--config", tmp_path / "rexec.toml")
    expect(tab.locator(".reason")).to_have_text("the cell passed its cpu limit")


COUNTER = """
        clicks = []
        master.button("Count", lambda: clicks.append(1))
        master.button("Tell", lambda: master.label(f"{len(clicks)} clicks"))
        once = master.button("Once", lambda: (clicks.append(1), once.set(disabled=True)))
        wait()
"""


def click_often(button, times):
    button.evaluate("(button, times) => { while (times--) button.click() }", times)


def test_a_busy_applet_gets_every_click_but_those_on_a_disabled_button(show, tmp_path):
    tab = show(one_applet(tmp_path, GATE + COUNTER))
    click_often(tab.get_by_text("Count"), 1000)
    tab.get_by_text("Once").dblclick()
    tab.get_by_text("Tell").click()
    tab.get_by_placeholder("Gate").fill("open")
    expect(tab.locator(".label")).to_have_text("1001 clicks")


def test_an_applet_that_falls_too_far_behind_is_stopped_and_can_be_reloaded(show, tmp_path):
    body = """
        master.button("Count")
        while master.fields()["gate"] != "open":
            __import__("time").sleep(0.01)
    """
    write(tmp_path, {"rexec.toml": "limits.wall = '10m'"})
    page = f"<form><input name=gate>{tag()}</form>"
    tab = show(one_applet(tmp_path, body, page), "--config", tmp_path / "rexec.toml")
    click_often(tab.get_by_text("Count"), 16_385)
    expect(tab.locator(".reason")).to_contain_text("fell too far behind")
    tab.get_by_text("Reload").click()
    tab.locator("[name=gate]").fill("open")
    expect(tab.locator("#demo")).to_have_attribute("data-state", "running")


def test_all_that_cleanup_prints_reaches_the_terminal(show, tmp_path):
    tab = show(one_applet(tmp_path, "self.__cleanup__ = lambda: print(*range(30), sep='\\n')"))
    expect(tab.locator("#demo")).to_have_attribute("data-state", "running")
    tab.host.stop()
    assert tab.host.log.read_text().splitlines() == [f"supervisor: demo.py: {n}" for n in range(30)]


def test_an_edit_reloads_only_its_own_origin(show, tmp_path):
    files = {
        "index.html": tag("edited", "a") + tag("other", "b"),
        "a/demo.py": applet("import words\nmaster.label(words.FIRST + open('second.txt').read())"),
        "a/words.py": "FIRST = 'a'",
        "a/second.txt": "1",
        "b/demo.py": applet("master.entry()"),
    }
    tab = show(write(tmp_path, files))
    tab.locator(".entry").fill("kept")
    expect(tab.locator(".label")).to_have_text("a1")
    write(tmp_path, {"a/second.txt": "22"})
    expect(tab.locator(".label")).to_have_text("a22")
    write(tmp_path, {"a/words.py": "FIRST = ("})
    expect(tab.locator("#edited .reason")).to_contain_text("SyntaxError")
    write(tmp_path, {"a/words.py": "FIRST = 'é'\r\n".encode("utf-16")})
    expect(tab.locator(".label")).to_have_text("é22")
    expect(tab.locator("#edited .failure")).to_be_hidden()
    expect(tab.locator(".entry")).to_have_value("kept")
