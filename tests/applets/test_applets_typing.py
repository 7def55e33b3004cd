"""Entries and fields that an applet sets while the user types in them."""

import pytest
from applets_support import GATE, one_applet, tag
from playwright.sync_api import expect

# Each gives the text to `change`, and sets what that returns. The label counts the calls.
SETTERS = {
    "entry": "entry = master.entry(placeholder='Here', on_change=lambda text: entry.set(counted(text)))",
    "async": "entry = master.entry(placeholder='Here', on_change=lambda text: later(entry.set, text))",
    "field": "master.on_field(lambda name, value: master.set_field(name, counted(value)))",
}
SETTERS["email"] = SETTERS["field"]


def setter(show, folder, kind, change, is_gated=False):
    body = f"""
        calls = master.label(0)
        def counted(text):
            {"wait()" if is_gated else ""}
            calls.set(int(calls.get("text")) + 1)
            return {change}
        async def later(set, text):
            await __import__("asyncio").sleep(0.001)
            set(counted(text))
        {SETTERS[kind]}
    """
    field = {
        "field": "<input name=a placeholder=Here>",
        "email": "<input name=a placeholder=Here type=email>",
    }
    tab = show(one_applet(folder, GATE + body, f"<form>{field.get(kind, '')}{tag()}</form>"))
    expect(tab.locator("#demo")).to_have_attribute("data-state", "running")
    return tab, tab.get_by_placeholder("Here"), tab.locator(".label")


@pytest.mark.parametrize("kind", ["entry", "field", "email"])
def test_the_caret_stays_where_the_user_is_typing(show, tmp_path, kind):
    tab, here, calls = setter(show, tmp_path, kind, "text.upper().replace('1', '')")
    here.fill("ad")
    expect(here).to_have_value("AD")
    here.press("ArrowLeft")
    for count, (key, text) in enumerate([("b", "ABD"), ("1", "ABD"), ("c", "ABCD"), ("Backspace", "ABD")], 2):
        tab.keyboard.press(key)
        expect(calls).to_have_text(str(count))
        expect(here).to_have_value(text)


@pytest.mark.parametrize("kind", ["entry", "async", "field"])
def test_no_letter_is_lost_when_the_user_is_ahead_of_the_applet(show, tmp_path, kind):
    in_pairs = "' '.join(__import__('re').findall('..?', text.upper().replace(' ', '')))"
    tab, here, calls = setter(show, tmp_path, kind, in_pairs, is_gated=True)
    here.press_sequentially("abcdegh")
    for key in ("ArrowLeft", "ArrowLeft", "x", "Backspace", "f"):
        tab.keyboard.press(key)
    tab.get_by_placeholder("Gate").fill("open")
    expect(calls).to_have_text("10")
    expect(here).to_have_value("AB CD EF GH")
    here.press("End")
    here.press_sequentially("ijklmnopqrstuvwxyz", delay=5)
    expect(calls).to_have_text("28")
    expect(here).to_have_value("AB CD EF GH IJ KL MN OP QR ST UV WX YZ")


def test_an_entry_that_is_cleared_on_enter_keeps_what_was_typed_next(show, tmp_path):
    body = """
        def take(text):
            wait()
            master.label(f"{text}/{entry.get('text')}")
            entry.set("")
        entry = master.entry(placeholder="Here", on_enter=take)
    """
    tab = show(one_applet(tmp_path, GATE + body))
    tab.get_by_placeholder("Here").press_sequentially("one\non😀e\nthree")
    tab.get_by_placeholder("Gate").fill("open")
    expect(tab.locator(".label")).to_have_text(["one/one", "on😀e/on😀e"])
    expect(tab.get_by_placeholder("Here")).to_have_value("three")


def test_text_that_an_applet_has_read_ahead_is_not_typed_twice(show, tmp_path):
    body = """
        entry = master.entry(placeholder="Here", on_change=lambda text: said.set(said.get("text") + "."))
        master.button("Shout", lambda: (wait(), entry.set(entry.get("text").upper())))
        said = master.label()
    """
    tab = show(one_applet(tmp_path, GATE + body))
    tab.get_by_text("Shout").click()
    tab.get_by_placeholder("Here").press_sequentially("abc")
    tab.get_by_placeholder("Gate").fill("open")
    expect(tab.locator(".label")).to_have_text("...")
    expect(tab.get_by_placeholder("Here")).to_have_value("ABC")


def test_a_character_that_is_being_composed_is_not_broken_off(show, tmp_path):
    tab, here, calls = setter(show, tmp_path, "entry", "text.upper()")
    here.focus()
    keyboard = tab.context.new_cdp_session(tab)
    keyboard.send("Input.imeSetComposition", {"text": "ni", "selectionStart": 2, "selectionEnd": 2})
    expect(calls).to_have_text("1")
    keyboard.send("Input.insertText", {"text": "你"})
    tab.keyboard.press("a")
    expect(here).to_have_value("你A")
