"""The gallery, used with real clicks on both engines."""

import pytest
from applets_support import ENGINES, GALLERY, eventually
from playwright.sync_api import expect


def click(box, name):
    box.get_by_role("button", name=name).click()


def play_life(life):
    status = life.get_by_text("Generation")
    expect(status).not_to_contain_text("Generation 0,")
    click(life, "Pause")
    click(life, "Pulsar")
    expect(status).to_have_text("Generation 0, 48 alive")
    for generation, alive in enumerate([56, 72, 48], 1):
        click(life, "Step")
        expect(status).to_have_text(f"Generation {generation}, {alive} alive")
    life.locator(".canvas").click(position={"x": 15, "y": 25})
    expect(status).to_have_text("Generation 3, 49 alive")
    assert "M15 25h0" in life.locator(".path").last.get_attribute("d")


def stop_greedy(greedy):
    click(greedy, "deface")
    expect(greedy.locator(".toggle")).to_have_text("Log · 1 refused")
    click(greedy, "open a socket")
    expect(greedy.locator(".toggle")).to_have_text("Log · 2 refused")
    click(greedy, "Log")
    expect(greedy.locator(".refused li")).to_contain_text(["greedy.py for writing", "socket"])
    expect(greedy.locator(".output")).to_contain_text("Errno")
    click(greedy, "Log")
    click(greedy, "take a gigabyte")
    expect(greedy.locator(".reason")).to_contain_text("memory", ignore_case=True)
    click(greedy, "Reload")
    expect(greedy).to_have_attribute("data-state", "running")
    click(greedy, "loop for ever")
    expect(greedy.locator(".reason")).to_have_text("the cell passed its cpu limit")


def order_book(tab):
    checker = tab.locator("#checker")
    tab.get_by_label("Name").fill("Åse")
    tab.get_by_label("Email").fill("Reader@Example.org")
    tab.get_by_label("ISBN").fill("978-0-306-40615-8")
    expect(checker.get_by_text("1 to go")).to_be_visible()
    click(tab, "Order the book")
    expect(checker.get_by_text("Not sent")).to_be_visible()
    assert tab.url == tab.host.url
    tab.get_by_label("ISBN").fill("978-0-306-40615-7")
    click(tab, "Order the book")
    tab.wait_for_url("**/thanks.html?name=%C3%85se&email=reader%40example.org&isbn=978-0-306-40615-7")


@pytest.mark.parametrize("engine", ENGINES)
def test_gallery(show, engine):
    tab = show(GALLERY, "--config", GALLERY / "rexec.toml", engine=engine)
    expect(tab.locator("applet-box[data-state=running]")).to_have_count(4)
    expect(tab.locator("#clock")).to_contain_text("day in Tokyo")
    play_life(tab.locator("#life"))
    stop_greedy(tab.locator("#greedy"))
    hand = tab.locator("#clock .line").last
    expect(hand).not_to_have_attribute("points", hand.get_attribute("points"))
    expect(tab.locator("applet-box[data-state=running]")).to_have_count(3)
    order_book(tab)
    eventually(lambda: "life.py: Stopped at generation 3" in tab.host.log.read_text())
