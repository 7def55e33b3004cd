"""Both fetchers, of `ok_path` folders and of applet pages, against an https server."""

import datetime

import pytest
import trustme
from applets_support import ENGINES, applet, run, tag, write
from playwright.sync_api import expect

SITE = {"index.html": tag(), "demo.py": applet("master.label('fetched')"), "lib/answer.py": "X = 42"}
LONG_AGO = datetime.datetime(2001, 1, 1, tzinfo=datetime.timezone.utc)


@pytest.fixture
def authority(tmp_path, monkeypatch):
    """The only authority that the command trusts."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    monkeypatch.delenv("SSL_CERT_DIR", raising=False)
    return authority


@pytest.fixture
def site(web_server, tmp_path):
    return lambda certificate: web_server(write(tmp_path / "site", SITE), certificate)


def import_from(server, folder, engine="cpython"):
    config = write(folder, {"rexec.toml": f"ok_path = ['{server.url}lib']"}) / "rexec.toml"
    return run("--config", config, *ENGINES[engine], "-c", "import answer; print(answer.X)")


def assert_both_refuse(server, folder, cause):
    module, page = import_from(server, folder), run("applets", server.url, *ENGINES["cpython"])
    assert (module.returncode, page.returncode, server.asked) == (1, 125, [])
    assert cause in module.stderr
    assert cause in page.stderr


@pytest.mark.parametrize("engine", ENGINES)
def test_a_module_comes_from_a_trusted_server(authority, site, tmp_path, engine):
    done = import_from(site(authority.issue_cert("127.0.0.1")), tmp_path, engine)
    assert (done.returncode, done.stdout, done.stderr) == (0, "42\n", "")


def test_a_page_and_its_applet_come_from_a_trusted_server(authority, site, show):
    tab = show(site(authority.issue_cert("127.0.0.1")).url)
    expect(tab.locator("#demo .label")).to_have_text("fetched")


@pytest.mark.parametrize(
    ("issue", "cause"),
    [
        (lambda _: trustme.CA().issue_cert("127.0.0.1"), "UnknownIssuer"),
        (lambda authority: authority.issue_cert("other.invalid"), "not valid for name"),
        (lambda authority: authority.issue_cert("127.0.0.1", not_after=LONG_AGO), "expired"),
    ],
)
def test_a_bad_certificate_is_refused_with_its_cause(authority, site, tmp_path, issue, cause):
    assert_both_refuse(site(issue(authority)), tmp_path, cause)


def test_a_host_with_no_authorities_trusts_no_server(authority, site, tmp_path):
    (tmp_path / "ca.pem").unlink()
    assert_both_refuse(site(authority.issue_cert("127.0.0.1")), tmp_path, "No CA certificates")


def test_a_folder_reads_the_authorities_once(authority, site, tmp_path):
    server = site(authority.issue_cert("127.0.0.1"))
    # The file goes after the first handshake, and the server closes each connection.
    server.verify_request = lambda *_: (tmp_path / "ca.pem").unlink(missing_ok=True) or True
    assert import_from(server, tmp_path).stdout == "42\n"
    assert len(server.asked) > 1


def test_a_redirect_to_plain_http_is_not_followed(authority, site, tmp_path):
    secure, plain = site(authority.issue_cert("127.0.0.1")), site(None)
    secure.redirects["/lib/answer.py"] = plain.url + "lib/answer.py"
    assert "leads out of the folder" in import_from(secure, tmp_path).stderr
    assert plain.asked == []
