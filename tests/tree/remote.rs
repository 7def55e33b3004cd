//! http folders on `ok_path`, served by the test on the loopback address.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use padded_cell::{Cell, Engine, Pool};

use crate::common::{self, on_both_engines, passes};
use crate::equipped;

on_both_engines!(
    modules_and_their_data_are_fetched,
    cells_share_a_cache_that_reload_revalidates,
    unload_revalidates_even_after_a_failed_import,
    no_path_or_redirect_leaves_the_folder,
    a_large_slow_or_failing_answer_is_an_import_error,
);

#[derive(Clone)]
enum Page {
    File(&'static str),
    Redirect(String),
    /// The status line and the headers, then this many bytes of body.
    Raw(&'static str, usize),
    Stall,
}

#[derive(Default)]
struct Site {
    pages: HashMap<&'static str, Page>,
    /// Each request's path and the status that it got.
    log: Vec<(String, String)>,
}

struct Server {
    origin: String,
    site: Arc<Mutex<Site>>,
}

impl Server {
    fn new(pages: impl IntoIterator<Item = (&'static str, Page)>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let site = Arc::new(Mutex::new(Site { pages: pages.into_iter().collect(), log: Vec::new() }));
        let served = site.clone();
        std::thread::spawn(move || {
            listener.incoming().flatten().for_each(|peer| drop(answer(&peer, &served)))
        });
        Self { origin, site }
    }

    fn folder(&self) -> String {
        format!("{}/lib", self.origin)
    }

    fn cell(&self, engine: Engine) -> Cell {
        equipped(common::builder(engine).ok_path([self.folder()]))
    }

    fn statuses(&self, path: &str) -> Vec<String> {
        self.site
            .lock()
            .unwrap()
            .log
            .iter()
            .filter(|entry| entry.0 == path)
            .map(|entry| entry.1.clone())
            .collect()
    }
}

fn answer(mut peer: &TcpStream, site: &Mutex<Site>) -> io::Result<()> {
    let lines: Vec<String> =
        BufReader::new(peer).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let path = lines.first().and_then(|line| line.split(' ').nth(1)).unwrap_or_default();
    let page = site.lock().unwrap().pages.get(path).cloned();
    let (head, body) = match page {
        Some(Page::File(text)) => match format!("\"{}\"", text.bytes().map(u32::from).sum::<u32>()) {
            tag if lines.iter().any(|line| line.ends_with(&tag)) => {
                ("304 Not Modified".into(), String::new())
            }
            tag => (format!("200 OK\r\nETag: {tag}"), text.into()),
        },
        Some(Page::Redirect(to)) => (format!("302 Found\r\nLocation: {to}"), String::new()),
        Some(Page::Raw(head, size)) => (head.into(), "#".repeat(size)),
        Some(Page::Stall) => return io::copy(&mut peer, &mut io::sink()).map(drop),
        None => ("404 Not Found".into(), String::new()),
    };
    site.lock().unwrap().log.push((path.into(), head[..3].into()));
    peer.write_all(format!("HTTP/1.1 {head}\r\nConnection: close\r\n\r\n{body}").as_bytes())
}

fn modules_and_their_data_are_fetched(engine: Engine) {
    let server = Server::new([
        ("/lib/single.py", Page::File("\u{feff}X = 'é'\r\n")),
        ("/lib/pack/__init__.py", Page::File("from . import inner")),
        ("/lib/pack/inner.py", Page::File("X = 1")),
        ("/lib/pack/a%20table.txt", Page::File("data")),
        ("/lib/moved.py", Page::Redirect("pack/inner.py".into())),
    ]);
    passes(
        &mut server.cell(engine),
        "import single, pack, moved
assert (single.X, pack.inner.X, moved.X) == ('é', 1, 1)
assert read(pack.__path__[0] + '/a table.txt') == 'data'
assert 'No module named' in import_fails('missing')
fails('EACCES', write, single.__file__)",
    );
}

fn cells_share_a_cache_that_reload_revalidates(engine: Engine) {
    let server = Server::new([("/lib/live.py", Page::File("X = 1"))]);
    let pool = Pool::new(common::builder(engine).ok_path([server.folder()]).build().unwrap()).unwrap();
    let (mut cell, mut other) = (pool.cell().unwrap(), pool.cell().unwrap());
    passes(&mut cell, "import importlib, live");
    passes(&mut other, "import live");
    assert_eq!(server.statuses("/lib/live.py"), ["200"]);
    passes(&mut cell, "assert importlib.reload(live).X == 1");
    server.site.lock().unwrap().pages.insert("/lib/live.py", Page::File("X = 2"));
    cell.r_reload("live").unwrap();
    passes(&mut cell, "assert live.X == 2");
    server.site.lock().unwrap().pages.clear();
    assert!(common::raised(cell.r_reload("live")).is_a("ImportError"));
    assert_eq!(server.statuses("/lib/live.py"), ["200", "304", "200", "404"]);
}

fn unload_revalidates_even_after_a_failed_import(engine: Engine) {
    let server = Server::new([("/lib/live.py", Page::File("X = ("))]);
    let mut cell = Cell::new(common::builder(engine).ok_path([server.folder()]).build().unwrap()).unwrap();
    assert!(common::raised(cell.r_import("live")).is_a("SyntaxError"));
    for source in ["X = 2", "X = 33"] {
        server.site.lock().unwrap().pages.insert("/lib/live.py", Page::File(source));
        cell.r_unload("live").unwrap();
        passes(&mut cell, &format!("import live; assert f'X = {{live.X}}' == '{source}'"));
    }
}

fn no_path_or_redirect_leaves_the_folder(engine: Engine) {
    let other = Server::new([("/lib/canary.py", Page::File(""))]);
    let server = Server::new([
        ("/lib/real.py", Page::File("")),
        ("/lib/up.py", Page::Redirect("../canary.py".into())),
        ("/lib/beside.py", Page::Redirect("/library/canary.py".into())),
        ("/lib/encoded.py", Page::Redirect("/lib/..%2fcanary.py".into())),
        ("/lib/away.py", Page::Redirect(format!("{}/canary.py", other.folder()))),
        ("/lib/round.py", Page::Redirect("round.py".into())),
    ]);
    passes(
        &mut server.cell(engine),
        r"import real
for name in 'up', 'beside', 'encoded', 'away':
    assert 'leads out of the folder' in import_fails(name), name
assert 'too many redirects' in import_fails('round')
for name in '../canary.py', '%2e%2e/canary.py', '..\\canary.py', '..;/canary.py', '.\t./canary.py':
    absent(os.path.dirname(real.__file__) + '/' + name)
absent(os.path.dirname(real.__file__) + '/real.py?a#b')",
    );
    let log = &server.site.lock().unwrap().log;
    assert!(
        log.iter()
            .all(|(path, _)| path.starts_with("/lib/") && !path.contains("canary") && !path.contains('?')),
        "{log:?}"
    );
    assert_eq!(other.site.lock().unwrap().log, []);
}

fn a_large_slow_or_failing_answer_is_an_import_error(engine: Engine) {
    let server = Server::new([
        ("/lib/declared.py", Page::Raw("200 OK\r\nContent-Length: 16777217", 0)),
        ("/lib/streamed.py", Page::Raw("200 OK", (16 << 20) + 1)),
        ("/lib/cut.py", Page::Raw("200 OK\r\nContent-Length: 100", 10)),
        ("/lib/broken.py", Page::Raw("500 Oops", 0)),
        ("/lib/slow.py", Page::Stall),
    ]);
    let mut cell = server.cell(engine);
    passes(
        &mut cell,
        "assert '16 MiB' in import_fails('declared') and '16 MiB' in import_fails('streamed')
assert 'cannot fetch' in import_fails('cut') and '500' in import_fails('broken')
assert 'timeout' in import_fails('slow')",
    );
    server.site.lock().unwrap().pages.insert("/lib/broken.py", Page::File(""));
    passes(&mut cell, "import broken");
}
