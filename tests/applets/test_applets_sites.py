"""Pages and applets from other servers, and what they cannot reach."""

import base64

import pytest
from applets_support import ENGINES, GALLERY, applet, eventually, run, tag, write
from playwright.sync_api import expect

READER = applet("""
    import os, neighbour
    from package import part
    def read(path):
        try:
            return open(path).read()
        except OSError as error:
            return type(error).__name__
    master.label(os.getpid())
    said = master.label(f"{neighbour.NAME} {part.NAME} {read('data.txt')}")
    master.entry(on_enter=lambda path: said.set(f"{path}: {__import__('neighbour').NAME} {read(path)}"))
    master.button("Exit", lambda: os._exit(3))
""")


def reader(folder):
    return {
        f"{folder}/demo.py": READER,
        f"{folder}/neighbour.py": f"NAME = '{folder}'",
        f"{folder}/package/__init__.py": "",
        f"{folder}/package/part.py": f"NAME = 'part-{folder}'",
        f"{folder}/data.txt": f"data-{folder}",
    }


def expect_read(box, path, answer):
    box.locator(".entry").fill(str(path))
    box.locator(".entry").press("Enter")
    expect(box.locator(".label").last).to_have_text(f"{path}: {answer}")


@pytest.mark.parametrize("engine", ENGINES)
def test_applets_from_a_second_server(show, web_server, tmp_path, engine):
    server = web_server(write(tmp_path / "server", {**reader("a"), **reader("b"), "secret.txt": "secret"}))
    server.redirects["/a/moved.txt"], server.redirects["/a/away.txt"] = "/a/data.txt", "/secret.txt"
    page = tag("a", server.url + "a") + tag("b", classid=server.url + "b/demo.py") + tag("c", "c/")
    tab = show(write(tmp_path / "site", {"index.html": page, **reader("c")}), engine=engine)
    a, b, c = boxes = [tab.locator(f"#{name}") for name in "abc"]
    for name, box in zip("abc", boxes, strict=True):
        expect(box.locator(".label").last).to_have_text(f"{name} part-{name} data-{name}")
    cells = [box.locator(".label").first.text_content() for box in boxes]
    assert cells[0] == cells[1] != cells[2]

    expect_read(a, "moved.txt", "a data-a")
    expect_read(a, "away.txt", "a OSError")
    expect_read(a, "../1/data.txt", "a PermissionError")
    expect(a.locator(".refused")).to_contain_text(["another applet's folder"])
    assert "/secret.txt" not in server.asked

    write(tmp_path / "server", {"a/neighbour.py": "NAME = 'new'"})
    b.get_by_text("Exit").click()
    expect(b.locator(".reason")).to_have_text("the cell exited with status 3")
    expect(a.locator(".detail")).to_contain_text("same origin")
    expect_read(c, "data.txt", "c data-c")
    a.get_by_text("Reload").click()
    expect(a.locator(".label").last).to_have_text("new part-a data-a")


def test_reload_fetches_again_and_leaves_the_rest_of_the_origin_running(show, web_server, tmp_path):
    files = {
        "index.html": tag("a", "a") + tag("b", "b"),
        "a/demo.py": "(",
        "b/demo.py": applet("master.entry()"),
    }
    tab = show(web_server(write(tmp_path, files)).url)
    expect(tab.locator("#a .reason")).to_contain_text("SyntaxError")
    tab.locator(".entry").fill("kept")
    write(tmp_path, {"a/demo.py": applet("master.label('mended')")})
    tab.locator("#a").get_by_text("Reload").click()
    expect(tab.locator(".label")).to_have_text("mended")
    expect(tab.locator(".entry")).to_have_value("kept")


@pytest.mark.parametrize("engine", ENGINES)
def test_listing_a_servers_folder_fails_and_importing_needs_no_list(show, web_server, tmp_path, engine):
    body = """
        import os, neighbour
        try:
            import absent
        except ImportError:
            master.button("List", os.listdir)
    """
    files = {"index.html": tag(), "demo.py": applet(body), "neighbour.py": "", "unfetched.txt": ""}
    tab = show(web_server(write(tmp_path, files)).url, engine=engine)
    expect(tab.get_by_role("button", name="List")).to_be_visible()
    assert tab.locator(".toggle").inner_text() == "Log"
    tab.get_by_role("button", name="List").click()
    expect(tab.locator(".reason")).to_contain_text("PermissionError")
    expect(tab.locator(".refused")).to_contain_text("a server's folder cannot be listed")


def test_a_cell_can_fetch_only_so_much(show, web_server, tmp_path):
    body = "for name in 'abc':\n    open(name).close()\n    master.label(name)"
    files = {"index.html": tag(), "demo.py": applet(body), **dict.fromkeys("abc", bytes(12 << 20))}
    tab = show(web_server(write(tmp_path, files)).url)
    expect(tab.locator(".reason")).to_contain_text("507")
    expect(tab.locator(".label")).to_have_text(["a", "b"])


def test_the_gallery_from_a_server(show, web_server):
    server, mover = web_server(GALLERY.parent), web_server(GALLERY)
    mover.redirects["/"] = server.url + "applets"
    tab = show(mover.url)
    assert tab.url.endswith("/applets/")
    expect(tab.locator("applet-box[data-state=running]")).to_have_count(4)
    expect(tab.locator("main")).to_have_css("display", "grid")
    tab.get_by_role("button", name="Pulsar").click()
    expect(tab.locator("#life .output")).to_contain_text("Sown: pulsar")


def test_a_local_applet_sees_only_its_folder(show, tmp_path):
    config = "ok_path = ['modules']\n[[files]]\npath = 'granted'"
    files = {
        "rexec.toml": config,
        "granted/x": "x",
        "modules/x": "x",
        "index.html": tag("a", "a"),
        **reader("a"),
    }
    (write(tmp_path, files) / "a/link").symlink_to(tmp_path / "index.html")
    box = show(tmp_path, "--config", tmp_path / "rexec.toml").locator("#a")
    for path in ("../index.html", "link", tmp_path / "granted/x", tmp_path / "modules/x"):
        expect_read(box, path, "a FileNotFoundError")
    expect_read(box, "data.txt", "a data-a")


def test_a_page_cannot_name_a_folder_outside_itself(show, web_server, tmp_path):
    outside = write(tmp_path / "outside", {"demo.py": applet("master.label('ran')")})
    codebases = [outside, outside.as_uri(), "../outside", "%2e%2e/outside", "..%2foutside"]
    page = "".join(tag(f"n{n}", codebase) for n, codebase in enumerate(codebases))
    site = write(tmp_path / "site", {"index.html": page, "link.html": tag("link", "link")})
    for source in (site, web_server(site).url):
        tab = show(source)
        expect(tab.locator("applet-box[data-state=failed]")).to_have_count(5)
        expect(tab.locator("#n1 .reason")).to_contain_text("a relative path or an http(s) URL")
        expect(tab.locator("#n0 .reason")).to_contain_text("has no folder" if source == site else "404")
    (site / "link").symlink_to(outside)
    expect(show(site / "link.html").locator(".reason")).to_contain_text("has no folder /link/")


def test_a_box_says_what_is_wrong_with_its_applet(show, tmp_path):
    reasons = {
        "absent.py": "its codebase has no absent.py",
        "empty.py": "empty.py has no class named 'empty'",
        "a.b.py": "a classid must name a module",
        "fussy.py": "missing 1 required positional argument: 'city'",
    }
    files = {
        "empty.py": "",
        "fussy.py": "class Fussy:\n def __init__(self, master, city): pass",
        "calendar.py": applet("master.label('calendar')", "CALENDAR"),
        "my applet/two_words.py": applet("master.label('two words')", "TwoWords"),
    }
    page = "".join(tag(classid=name) for name in [*reasons, "calendar.py", "my applet/two_words.py"])
    tab = show(write(tmp_path, {"index.html": page + tag(classid="empty.py") * 27, **files}))
    for number, reason in enumerate(reasons.values()):
        expect(tab.locator(".reason").nth(number)).to_contain_text(reason)
    expect(tab.locator(".label")).to_have_text(["calendar", "two words"])
    expect(tab.locator("applet-box")).to_have_count(32)
    expect(tab.get_by_text("at most 32 applets")).to_be_visible()


def test_origins_and_cells_are_bounded_and_a_closed_tab_makes_room(show, tabs, web_server, tmp_path):
    write(tmp_path, {"demo.py": applet("master.label('running')")})
    origins = [tag(codebase=web_server(tmp_path).url) for _ in range(17)]
    write(tmp_path, {"index.html": "".join(origins), "one.html": tag()})
    full = [show(tmp_path)]
    for _ in range(3):
        full.append(tabs.new_page())
        full[-1].goto(full[0].host.url)
    for tab in full:
        expect(tab.locator(".label")).to_have_text(["running"] * 16)
        expect(tab.locator("applet-box").last.locator(".reason")).to_contain_text("at most 16 origins")

    late = tabs.new_page()
    late.goto(full[0].host.url + "one.html")
    expect(late.locator(".reason")).to_contain_text("all 64 cells are in use")
    full[-1].close()
    eventually(lambda: reload_runs(late))


def test_tabs_are_bounded_and_a_closed_one_makes_room(show, tmp_path):
    tab = show(write(tmp_path, {"index.html": "", "one.html": tag(), "demo.py": applet("master.label(1)")}))
    tab.evaluate("""async () => {
        const open = () => new Promise((resolve, reject) => {
            const socket = new WebSocket(`ws://${location.host}/.applets/socket`);
            socket.onopen = () => (socket.send('{"path": "/", "applets": []}'), resolve(socket));
            socket.onerror = reject;
        });
        window.sockets = await Promise.all(Array.from({ length: 32 }, open));
    }""")
    late = tab.context.new_page()
    late.goto(tab.host.url + "one.html")
    expect(late.locator(".reason")).to_contain_text("too many tabs")
    tab.evaluate("sockets[0].close()")
    eventually(lambda: reload_runs(late))


def reload_runs(tab):
    tab.reload()
    expect(tab.locator(".label, .reason:not(:empty)")).to_have_count(1)
    return tab.locator(".label").count() == 1


def test_a_pages_own_scripts_do_not_run_and_it_loads_nothing_from_elsewhere(show, tabs, web_server, tmp_path):
    canary = web_server(write(tmp_path / "canary", {"index.html": ""}))
    run = "document.documentElement.setAttribute('ran', '')"
    page = f"""
        <script>{run}</script><script src=own.js></script><body onload="{run}">
        <button onclick="{run}">Press</button><a href="javascript:{run}">Follow</a>
        <img src=none onerror="{run}"><svg><script>{run}</script></svg>
        <noscript><p title="</noscript><script>{run}</script>"></noscript>
        <iframe src="{canary.url}frame"></iframe><img src="{canary.url}image">
        <link rel=prefetch href="{canary.url}link"><style>body {{ background: url({canary.url}css) }}</style>
        <p>Write http-equiv like this</p>{tag()}
    """
    files = {
        "index.html": page,
        "refresh.html": f'<META HTTP-EQUIV=refresh content="0; url={canary.url}refresh">{tag()}',
        "own.js": run,
        "own.svg": f'<svg xmlns="http://www.w3.org/2000/svg"><script>{run}</script></svg>',
        "demo.py": applet("master.after(500, lambda: master.label('running'))"),
    }
    server = web_server(write(tmp_path / "site", files))
    tab = show(server.url)
    tab.get_by_text("Press").click()
    tab.get_by_text("Follow").click()
    expect(tab.get_by_text("Write http-equiv like this")).to_be_visible()
    for name in ("", "refresh.html", "own.svg"):
        if name:
            tab.goto(tab.host.url + name)
        if name != "own.svg":
            expect(tab.locator(".label")).to_have_text("running")
        assert not tab.evaluate("document.documentElement.hasAttribute('ran')")
    assert canary.asked == []

    # Straight from its server, the same page does both.
    tab = tabs.new_page()
    tab.goto(server.url)
    assert tab.evaluate("document.documentElement.hasAttribute('ran')") and "/image" in canary.asked


def test_the_server_turns_strangers_away_and_serves_only_the_pages_folder(supervisor, tmp_path):
    site = (
        write(tmp_path, {"secret": "", "site/index.html": "", "site/.env": "", "site/sub/index.html": ""})
        / "site"
    )
    (site / "link").symlink_to(tmp_path / "secret")
    with (site / "big").open("wb") as file:
        file.truncate(17 << 20)
    host = supervisor(site)
    for path in (
        "/../secret",
        "/%2e%2e/secret",
        "/..%2fsecret",
        "/link",
        "/.env",
        "/%00",
        f"/{tmp_path}/secret",
    ):
        assert host.get(path).status == 404, path
    assert host.get("/sub").getheader("Location") == "/sub/"
    assert b"past 16 MiB" in host.get("/big").body
    assert host.get("/", Host="other.invalid").status == 403
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = base64.b64encode(bytes(16)).decode()
    assert host.get("/.applets/socket", Origin=host.url.rstrip("/"), **upgrade).status == 101
    for origin in ("http://other.invalid", "null", "http://127.0.0.1:1"):
        assert host.get("/.applets/socket", Origin=origin, **upgrade).status == 403


def test_a_token_works_in_a_browser(supervisor, browser, tmp_path):
    write(
        tmp_path, {"token": "sesame", "site/index.html": tag(), "site/demo.py": applet("master.label('in')")}
    )
    host = supervisor(tmp_path / "site", "--token-file", tmp_path / "token")
    assert host.get("/").status == 401
    tab = browser.new_page(http_credentials={"username": "", "password": "sesame"})
    tab.goto(host.url)
    expect(tab.locator(".label")).to_have_text("in")
    tab.close()


def test_pages_as_people_save_them(supervisor, tmp_path):
    text = "<p>Blåbær €</p>\r\n"
    pages = {
        f"{codec}.html": text.encode(codec)
        for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    }
    pages["declared.html"] = f'<meta charset="iso-8859-15">{text}'.encode("iso-8859-15")
    pages["stale.html"] = f'<meta charset="iso-8859-15">{text}'.encode("utf-8-sig")
    host = supervisor(write(tmp_path, pages) / "utf-8.html")
    for name in pages:
        assert host.get(f"/{name}").body.decode().endswith(f">{text}"), name


@pytest.mark.parametrize(
    ("page", "config", "message"),
    [
        ("absent.html", "", "cannot show absent.html: No such file"),
        ("empty", "", "the folder has no index.html"),
        ("rexec.toml", "", "must end with .html"),
        ("file:///index.html", "", "not a valid http or https URL"),
        ("{server}absent", "", "the server answered 404"),
        ("index.html", "language.restricted = true", "`language.restricted` does not bind"),
        ("index.html", "profile = 'classic'", "ok_sys_names"),
    ],
)
def test_a_bad_start_names_its_cause(web_server, tmp_path, page, config, message):
    write(tmp_path, {"index.html": "", "empty/other.html": "", "rexec.toml": config})
    page = page.format(server=web_server(tmp_path).url)
    done = run("applets", page, "--config", "rexec.toml", *ENGINES["cpython"], cwd=tmp_path)
    assert (done.returncode, done.stdout) == (125, "")
    assert message in done.stderr
