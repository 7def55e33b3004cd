"""A form is sent only when its applets have checked it, and they see it as it is."""

import pytest
from applets_support import GATE, applet, eventually, one_applet, tag, write
from playwright.sync_api import expect

CHECK = """
        def check():
            master.label("checked " + master.fields()["a"])
            return master.fields()["a"] == "good"
        master.on_submit(check)
"""
WATCH = """
        said = master.label(repr(master.fields()))
        master.on_field(lambda name, value: master.label(f"{name}={value!r}"))
"""


def form(applets=None, fields="<input name=a value=bad>"):
    return f"<form action=sent.html>{fields}<button>Send</button>{applets or tag()}</form>"


def send(tab, value=None):
    if value:
        tab.locator("[name=a]").fill(value)
    tab.get_by_role("button", name="Send").click()


def expect_notice(tab, words):
    notice = tab.get_by_role("status")
    expect(notice).to_contain_text(words)
    expect(notice).to_be_in_viewport(ratio=1)
    assert tab.url == tab.host.url


def expect_state(tab, state, id="demo"):
    expect(tab.locator(f"#{id}")).to_have_attribute("data-state", state)


@pytest.mark.parametrize("value", ["bad", "good"])
def test_a_form_waits_for_a_checker_that_is_starting(show, tmp_path, value):
    tab = show(one_applet(tmp_path, GATE + "        wait()" + CHECK, form()))
    expect(tab.get_by_placeholder("Gate")).to_be_visible()
    send(tab, value)
    expect_notice(tab, "waiting for demo.py")
    tab.get_by_placeholder("Gate").fill("open")
    if value == "bad":
        expect(tab.locator(".label")).to_have_text("checked bad")
        expect(tab.get_by_role("status")).to_be_hidden()
        send(tab, "good")
    tab.wait_for_url("**/sent.html?a=good")


def test_a_form_waits_for_the_script_that_makes_the_boxes(supervisor, tabs, tmp_path):
    tab, held = tabs.new_page(), []
    tab.route("**/box.css", lambda route: held.append(route))
    tab.goto(supervisor(one_applet(tmp_path, CHECK, form())).url, wait_until="commit")
    send(tab)
    eventually(lambda: tab.title() is not None and held)
    held[0].continue_()
    expect(tab.locator(".label")).to_have_text("checked bad")
    assert "sent" not in tab.url


def test_a_stopped_checker_holds_its_form_until_it_is_reloaded(show, tmp_path):
    tab = show(one_applet(tmp_path, CHECK + "        master.button('Fail', lambda: 1 / 0)", form()))
    tab.get_by_text("Fail").click()
    expect_state(tab, "failed")
    send(tab, "good")
    expect_notice(tab, "not sent, because demo.py is not running")
    tab.get_by_role("button", name="Reload").click()
    expect(tab.get_by_role("status")).to_be_hidden()
    send(tab)
    tab.wait_for_url("**/sent.html?a=good")


@pytest.mark.parametrize(
    ("body", "applets"),
    [
        ("1 / 0", tag()),
        ("master.on_submit(lambda: __import__('os')._exit(1))", tag()),
        ("pass", tag(codebase="absent")),
        ("pass", tag() * 33),
    ],
    ids=["in its constructor", "in its check", "not found", "one too many"],
)
def test_an_applet_that_could_not_check_holds_the_form(show, tmp_path, body, applets):
    tab = show(one_applet(tmp_path, body, form(applets)))
    send(tab)
    expect_notice(tab, "not sent, because demo.py is not running")


def test_a_checker_without_its_supervisor_holds_the_form(show, tmp_path):
    tab = show(one_applet(tmp_path, CHECK, form()))
    expect_state(tab, "running")
    tab.host.stop()
    expect_state(tab, "failed")
    send(tab)
    expect_notice(tab, "not sent")


def test_an_applet_that_checks_nothing_holds_nothing(show, tmp_path):
    applets = tag("stopped", "stopped") + tag()
    write(tmp_path, {"stopped/demo.py": applet("master.after(0, lambda: 1 / 0)")})
    tab = show(one_applet(tmp_path, GATE + "        wait()", form(applets)))
    expect_state(tab, "failed", "stopped")
    send(tab)
    tab.get_by_placeholder("Gate").fill("open")
    tab.wait_for_url("**/sent.html?a=bad")


def test_an_answer_about_earlier_fields_sends_nothing(show, tmp_path):
    body = """
        def check():
            value = master.fields()["a"]
            master.label("checking " + value)
            wait()
            return value == "good"
        master.on_submit(check)
    """
    tab = show(one_applet(tmp_path, GATE + body, form()))
    send(tab, "good")
    expect(tab.locator(".label")).to_have_text("checking good")
    tab.locator("[name=a]").fill("bad")
    expect_notice(tab, "changed while it was checked")
    send(tab)
    tab.get_by_placeholder("Gate").fill("open")
    expect(tab.locator(".label")).to_have_text(["checking good", "checking bad"])
    send(tab, "good")
    tab.wait_for_url("**/sent.html?a=good")


def test_a_field_that_one_applet_sets_is_checked_by_the_other(show, tmp_path):
    body = "        master.on_submit(lambda: (wait(), master.set_field('a', 'spoilt')))"
    write(tmp_path, {"other/demo.py": applet(GATE + body)})
    tab = show(one_applet(tmp_path, CHECK, form(tag() + tag("other", "other"))))
    send(tab, "good")
    expect(tab.locator(".label")).to_have_text(["checked good"])
    tab.get_by_placeholder("Gate").fill("open")
    expect(tab.locator(".label")).to_have_text(["checked good", "checked spoilt"])
    assert tab.url == tab.host.url


def test_a_reset_and_a_field_outside_the_form_reach_the_applet(show, tmp_path):
    page = f"""<form id=f><input name=a value=first><input name=same><input type=reset value=Undo>
        {tag()}</form><input name=b form=f>"""
    tab = show(one_applet(tmp_path, WATCH, page))
    expect_state(tab, "running")
    tab.locator("[name=a]").fill("second")
    tab.locator("[name=b]").fill("far")
    tab.get_by_text("Undo").click()
    changes = ["a='second'", "b='far'", "a='first'", "b=''"]
    expect(tab.locator(".label")).to_have_text(["{'a': 'first', 'b': '', 'same': ''}", *changes])


def test_a_name_with_several_values_gives_and_takes_them_all(show, tmp_path):
    fields = """
        <input type=checkbox name=box value=x checked><input type=checkbox name=box value=y>
        <input type=checkbox name=box value=z checked><input name=line value=1><input name=line value=2>
        <select name=pick multiple><option selected>p<option selected>q<option>r</select>
    """
    body = """
        new = {"box": "x\\ny", "line": "3\\n4", "pick": "q\\nr"}
        master.on_submit(lambda: [master.set_field(*field) for field in new.items()])
    """
    tab = show(one_applet(tmp_path, WATCH + body, form(fields=fields)))
    expect(tab.locator(".label")).to_have_text(repr({"box": "x\nz", "line": "1\n2", "pick": "p\nq"}))
    tab.locator("[value=y]").check()
    expect(tab.locator(".label").last).to_have_text(r"box='x\ny\nz'")
    send(tab)
    tab.wait_for_url("**/sent.html?box=x&box=y&line=3&line=4&pick=q&pick=r")


def test_an_applet_sees_all_of_a_large_form_or_is_stopped(show, tmp_path):
    fields = (
        "".join(f"<input name=n{n} hidden>" for n in range(300))
        + f"<textarea name=a>{'x' * 20_000}</textarea>"
    )
    body = "fields = master.fields()\nmaster.label(f\"{len(fields)} {len(fields['a'])}\")"
    tab = show(one_applet(tmp_path, body, form(fields=fields)))
    expect(tab.locator(".label")).to_have_text("301 20000")
    tab.locator("textarea").evaluate("""field => {
        field.hidden = true;
        field.value = "x".repeat(5 << 20);
        field.dispatchEvent(new Event("input", { bubbles: true }));
    }""")
    expect(tab.locator(".reason")).to_contain_text("more than 4 MiB")
