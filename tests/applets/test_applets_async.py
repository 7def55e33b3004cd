"""Callbacks that are coroutines."""

import pytest
from applets_support import ENGINES, eventually, one_applet, tag
from playwright.sync_api import expect


@pytest.mark.parametrize("engine", ENGINES)
def test_every_callback_can_be_async(show, tmp_path, engine):
    body = """
        import asyncio
        said, heard = master.label(), set()
        def hear(name, answer=None):
            async def callback(*args):
                await asyncio.sleep(0.001)
                heard.add(name + "".join(map(str, args)))
                said.set(" ".join(sorted(heard)))
                print(name)
                return answer
            return callback
        master.button("Press", lambda: hear("press")())
        master.entry(on_change=hear("change"), on_enter=hear("enter"))
        master.canvas(20, 20, on_click=hear("click"), on_drag=hear("drag"))
        master.after(0, hear("after")), master.every(50, hear("every"))
        master.on_field(hear("field")), master.on_submit(hear("submit", False))
        master.button("Task", lambda: [asyncio.ensure_future(hear("task")())])
        self.__cleanup__ = hear("cleanup")
    """
    tab = show(one_applet(tmp_path, body, f"<form><input name=a>{tag()}</form>"), engine=engine)
    tab.get_by_role("button", name="Task").click()
    tab.get_by_role("button", name="Press").click()
    for key in ("Tab", "x", "Enter", "Tab", "Enter", "Shift+ArrowUp"):
        tab.keyboard.press(key)
    tab.locator("[name=a]").press_sequentially("y\n")
    expect(tab.locator(".label")).to_have_text(
        "after changex click1010 drag100 enterx every fielday press submit task"
    )
    expect(tab.get_by_role("status")).to_be_hidden()
    assert tab.url == tab.host.url
    tab.close()
    eventually(lambda: "demo.py: cleanup" in tab.host.log.read_text())


def test_a_task_that_the_constructor_starts_runs(show, tmp_path):
    body = """
        import asyncio
        async def greet():
            master.label("hello")
        asyncio.set_event_loop(asyncio.new_event_loop())
        self.task = asyncio.ensure_future(greet())
    """
    expect(show(one_applet(tmp_path, body)).locator(".label")).to_have_text("hello")


def test_events_go_on_while_a_callback_awaits(show, tmp_path):
    body = """
        import asyncio
        agreed, ticks = asyncio.Event(), []
        async def tick():
            ticks.append(1)
            try:
                await asyncio.Event().wait()
            finally:
                print("cancelled after", len(ticks))
        async def confirm():
            master.button("Agree", agreed.set)
            await agreed.wait()
            return await asyncio.to_thread(bool, 1)
        async def spin():
            while True:
                await asyncio.sleep(0)
        master.every(10, tick), master.after(0, spin), master.on_submit(confirm)
    """
    tab = show(one_applet(tmp_path, body, f"<form action=sent.html><button>Send</button>{tag()}</form>"))
    tab.get_by_text("Send").click()
    expect(tab.get_by_role("status")).to_be_visible()
    tab.get_by_text("Agree").click()
    tab.wait_for_url("**/sent.html?")
    eventually(lambda: tab.host.log.read_text() == "supervisor: demo.py: cancelled after 1\n")


@pytest.mark.parametrize("engine", ENGINES)
def test_a_coroutine_that_raises_stops_only_its_own_applet(show, tmp_path, engine):
    body = """
        import asyncio
        async def fail():
            await asyncio.sleep(0.001)
            raise ValueError("late")
        async def generate():
            yield
        async def answer():
            return "plain code can still run a loop"
        master.button("Fail", fail), master.button("Yield", generate)
        master.button("Run", lambda: master.label(asyncio.run(answer())))
    """
    tab = show(one_applet(tmp_path, body, tag("one") + tag("two")), engine=engine)
    one, two = tab.locator("#one"), tab.locator("#two")
    one.get_by_text("Fail").click()
    expect(one.locator(".reason")).to_have_text("ValueError: late")
    detail = one.locator(".detail").inner_text()
    assert detail.count("File ") == 1 and "in fail" in detail
    two.get_by_text("Run").click()
    expect(two.locator(".label")).to_have_text("plain code can still run a loop")
    two.get_by_text("Yield").click()
    expect(two.locator(".reason")).to_contain_text("generate has a yield")


def test_a_coroutine_is_held_to_the_limits(show, tmp_path):
    (tmp_path / "rexec.toml").write_text("limits.cpu = '1s'")
    body = """
        async def spin():
            await __import__("asyncio").sleep(0.02)
            while True:
                pass
        master.after(0, spin)
    """
    tab = show(one_applet(tmp_path, body), "--config", tmp_path / "rexec.toml")
    expect(tab.locator(".reason")).to_have_text("the cell passed its cpu limit")
