//! The folder or server that the page comes from. The browser sees it at the root of the local address.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use axum::http::StatusCode;
use url::{Position, Url};

use super::codebase::Codebase;
use super::fetch::{Fetched, Fetcher, Zone, is_web, read_bounded};

/// Stands for a local folder when links are resolved. No server can have this name.
const LOCAL: &str = "http://folder.invalid/";
const INDEX: &str = "index.html";
const MAX_MOVES: usize = 5;
const MAX_URL: usize = 2048;

pub struct Site {
    /// The first page.
    url: Url,
    /// Canonical. `None` for a page from a server, which can therefore name no local file.
    root: Option<PathBuf>,
    fetcher: Fetcher,
}

impl Site {
    pub fn open(page: &str) -> anyhow::Result<Self> {
        match Url::parse(page) {
            Ok(url) if is_web(&url) => Self::remote(url),
            _ if page.contains("://") => bail!("{page} is not a valid http or https URL"),
            _ => Self::local(Path::new(page)).with_context(|| format!("cannot show {page}")),
        }
    }

    fn local(path: &Path) -> anyhow::Result<Self> {
        let path = path.canonicalize()?;
        let (mut url, mut root) = (Url::parse(LOCAL)?, path.clone());
        if path.is_dir() {
            ensure!(path.join(INDEX).is_file(), "the folder has no {INDEX}");
        } else {
            let is_html = mime_guess::from_path(&path).first_raw() == Some("text/html");
            ensure!(is_html, "a page's name must end with .html or .htm");
            let name = path.file_name().and_then(|name| name.to_str()).context("its name is not UTF-8")?;
            url.path_segments_mut().into_iter().for_each(|mut path| _ = path.pop().push(name));
            root.pop();
        }
        let site = Self { url, root: Some(root), fetcher: Fetcher::new(Zone::Local) };
        ensure!(site.get(&site.url)?.status.is_success(), "hidden files are not shown");
        Ok(site)
    }

    fn remote(mut url: Url) -> anyhow::Result<Self> {
        let mut fetcher = Fetcher::new(Zone::Local);
        for _ in 0..=MAX_MOVES {
            ensure!(!has_login(&url), "a page's URL cannot hold a user name or password");
            fetcher = fetcher.at_home(&url);
            let origin = url.origin();
            match fetcher.follow(url, |next| next.origin() == origin && !has_login(next))? {
                (_, Fetched { location: Some(next), .. }) => url = next,
                (url, page) if page.status.is_success() => return Ok(Self { url, root: None, fetcher }),
                (url, page) => bail!("cannot fetch {url}: the server answered {}", page.status),
            }
        }
        bail!("cannot fetch {url}: too many redirects")
    }

    pub fn fetcher(&self) -> &Fetcher {
        &self.fetcher
    }

    /// The first page's path at the local address.
    pub fn start(&self) -> &str {
        &self.url[Position::BeforePath..]
    }

    /// What a path at the local address stands for.
    pub fn url_of(&self, path: &str, query: Option<&str>) -> Url {
        let mut url = self.url.clone();
        url.set_path(path);
        url.set_query(query);
        url.set_fragment(None);
        url
    }

    /// The path at the local address, for a URL on this site.
    pub fn path_of<'a>(&self, url: &'a Url) -> Option<&'a str> {
        // With two slashes, a browser would read the path as another server's name.
        Some(&url[Position::BeforePath..])
            .filter(|path| url.origin() == self.url.origin() && !path.starts_with("//"))
    }

    pub fn get(&self, url: &Url) -> anyhow::Result<Fetched> {
        if self.root.is_none() {
            return self.fetcher.get(url);
        }
        let answer = |status, body| Fetched { status, location: None, content_type: None, body };
        let url = if url.path().ends_with('/') { url.join(INDEX)? } else { url.clone() };
        Ok(match self.find(&url) {
            Some(path) if path.is_dir() => Fetched {
                location: Some(self.url_of(&format!("{}/", url.path()), url.query())),
                ..answer(StatusCode::TEMPORARY_REDIRECT, Vec::new())
            },
            Some(path) if path.is_file() => {
                let file = File::open(&path)?;
                let body = read_bounded(&file, file.metadata()?.len())?;
                let content_type = mime_guess::from_path(&path).first_raw().map(Into::into);
                Fetched { content_type, ..answer(StatusCode::OK, body) }
            }
            _ => answer(StatusCode::NOT_FOUND, b"The page's folder has no such file.".into()),
        })
    }

    /// The local file or folder for a URL. Neither hidden names nor symlinks out of the root are followed.
    fn find(&self, url: &Url) -> Option<PathBuf> {
        let (root, decoded) = (self.root.as_ref()?, decoded_path(url)?);
        let relative = decoded.strip_prefix("/").ok()?;
        let is_hidden = relative.iter().any(|name| name.as_encoded_bytes().starts_with(b"."));
        root.join(relative).canonicalize().ok().filter(|path| !is_hidden && path.starts_with(root))
    }

    /// The folder and the module that an `<object>` on the page at `path` names.
    pub fn locate(&self, path: &str, codebase: &str, classid: &str) -> anyhow::Result<(Codebase, String)> {
        let mut url = self.url_of(path, None);
        if !codebase.trim().is_empty() {
            url = url.join(&format!("{}/", codebase.trim().trim_end_matches('/'))).context("its codebase")?;
            ensure!(url.query().or(url.fragment()).is_none(), "a codebase is a folder, with no ? or #");
        }
        let url = url.join(classid).context("its classid")?;
        ensure!(is_web(&url), "a codebase must be a relative path or an http(s) URL");
        ensure!(!has_login(&url), "a codebase cannot hold a user name or password");
        ensure!(url.as_str().len() <= MAX_URL, "its URL is longer than {MAX_URL} bytes");
        let file = decoded_path(&url).and_then(|path| Some(path.file_name()?.to_str()?.to_owned()));
        let module = file.as_deref().and_then(|file| file.strip_suffix(".py"));
        let module = module.filter(|module| !module.is_empty() && !module.contains('.'));
        let module = module.context("a classid must name a module, such as clock.py")?.to_owned();
        let folder = url.join(".")?;
        if self.root.is_none() || folder.origin() != self.url.origin() {
            return Ok((Codebase::Remote(folder), module));
        }
        let local = self.find(&folder).filter(|path| path.is_dir());
        let local = local.with_context(|| format!("the page's folder has no folder {}", folder.path()))?;
        Ok((Codebase::Local(local), module))
    }
}

fn has_login(url: &Url) -> bool {
    !url.username().is_empty() || url.password().is_some()
}

fn decoded_path(url: &Url) -> Option<PathBuf> {
    let mut file = Url::parse("file:///").ok()?;
    file.set_path(url.path());
    file.to_file_path().ok()
}
