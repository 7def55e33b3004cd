//! http(s) folders on `ok_path`. The supervisor fetches each file when a cell first names it.

use std::collections::HashMap;
use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use ureq::http::{Response, header};
use ureq::tls::{Certificate, TlsConfig};
use ureq::{Agent, Body};
use url::Url;

use super::for_hosts::host_authorities;
use crate::ground::error::Refusal;
use crate::ground::scratch::Scratch;
use crate::ground::threads::lock;

const MAX_FILE: u64 = 16 << 20;
const MAX_TOTAL: u64 = 256 << 20;
const MAX_ENTRIES: usize = 4096;
const MAX_REDIRECTS: usize = 5;
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct Remote {
    pub folder: Url,
    agent: Agent,
    lacks_authorities: bool,
    cache: Mutex<HashMap<PathBuf, Entry>>,
}

#[derive(Clone, Debug, Default)]
struct Entry {
    is_fresh: bool,
    /// `None` if the server has no such file.
    size: Option<u64>,
    etag: Option<String>,
}

enum Fetched {
    Unchanged,
    Missing,
    Folder,
    File(Vec<u8>, Option<String>),
}

impl Remote {
    pub fn new(folder: Url) -> Self {
        let authorities = (folder.scheme() == "https").then(host_authorities);
        let lacks_authorities = authorities.as_ref().is_some_and(|found| found.is_empty());
        let roots = authorities.iter().flatten().map(|der| Certificate::from_der(der).to_owned());
        let tls = TlsConfig::builder().root_certs(roots.into()).build();
        let config = Agent::config_builder().tls_config(tls).max_redirects(0).http_status_as_error(false);
        let config = config.timeout_global(Some(TIMEOUT));
        let is_local = match folder.host() {
            Some(url::Host::Ipv4(address)) => address.is_loopback(),
            Some(url::Host::Ipv6(address)) => address.is_loopback(),
            host => host == Some(url::Host::Domain("localhost")),
        };
        let config = if is_local { config.proxy(None) } else { config };
        Self { folder, agent: config.build().into(), lacks_authorities, cache: Mutex::default() }
    }

    /// Makes the next look at each file ask the server again.
    pub fn expire(&self) {
        lock(&self.cache).values_mut().for_each(|entry| entry.is_fresh = false);
    }

    /// Brings `relative`, beneath the local folder, up to date.
    pub fn fetch(&self, local: &Path, relative: &Path, scratch: &Scratch) -> Result<(), Refusal> {
        let (known, target) =
            (lock(&self.cache).get(relative).cloned().unwrap_or_default(), local.join(relative));
        if known.is_fresh || target.is_dir() {
            return Ok(());
        }
        let Some(url) = self.url_of(relative) else { return Ok(()) };
        let fetched = self.get(url, known.etag.as_deref()).map_err(|error| {
            Refusal::because(Errno::EIO, format!("cannot fetch it from its `ok_path` folder: {error}"))
        })?;
        let mut cache = lock(&self.cache);
        if cache.len() >= MAX_ENTRIES {
            cache.retain(|_, entry| entry.size.is_some());
        }
        let others: u64 =
            cache.iter().filter(|(path, _)| *path != relative).filter_map(|(_, e)| e.size).sum();
        let added = if let Fetched::File(content, _) = &fetched { content.len() as u64 } else { 0 };
        if cache.len() >= MAX_ENTRIES || others + added > MAX_TOTAL {
            return Err(Refusal::because(Errno::EIO, "its `ok_path` folder has sent 256 MiB or 4,096 files"));
        }
        let (size, etag) = match fetched {
            Fetched::Unchanged => (known.size, known.etag),
            Fetched::Missing => (fs::remove_file(&target).ok().and(None), None),
            Fetched::Folder => (fs::create_dir_all(&target).map(|()| Some(0))?, None),
            Fetched::File(content, etag) => {
                let draft = scratch.new_name();
                target.parent().map_or(Ok(()), fs::create_dir_all)?;
                fs::write(&draft, content).and_then(|()| fs::rename(&draft, &target))?;
                (Some(added), etag)
            }
        };
        cache.insert(relative.to_owned(), Entry { is_fresh: true, size, etag });
        Ok(())
    }

    /// `None` for a name that a server might decode into a way out of the folder.
    fn url_of(&self, relative: &Path) -> Option<Url> {
        let names = relative.to_str()?;
        if names.contains(['\\', '%', ';']) || names.contains(char::is_control) {
            return None;
        }
        let mut url = self.folder.clone();
        url.path_segments_mut().ok()?.pop_if_empty().extend(names.split('/'));
        self.holds(&url).then_some(url)
    }

    fn holds(&self, url: &Url) -> bool {
        let is_plain =
            |rest: &str| !["%2f", "%5c", "%2e", "%25", ";"].iter().any(|s| rest.to_lowercase().contains(s));
        url.origin() == self.folder.origin()
            && url.path().strip_prefix(self.folder.path()).is_some_and(is_plain)
    }

    fn get(&self, mut url: Url, etag: Option<&str>) -> io::Result<Fetched> {
        if self.lacks_authorities {
            return Err(io::Error::other("No CA certificates are installed, or named by `SSL_CERT_FILE`"));
        }
        let deadline = Instant::now() + TIMEOUT;
        for redirects in 0..=MAX_REDIRECTS {
            let mut request = self.agent.get(url.as_str());
            // ureq keeps the authorities that it has read only for a request with no settings of its own.
            if redirects > 0 {
                let left = deadline.saturating_duration_since(Instant::now());
                request = request.config().timeout_global(Some(left)).build();
            }
            if let Some(etag) = etag {
                request = request.header(header::IF_NONE_MATCH, etag);
            }
            let response = request.call().map_err(ureq::Error::into_io)?;
            match response.status().as_u16() {
                200 => return read_file(response),
                304 if etag.is_some() => return Ok(Fetched::Unchanged),
                // Object stores answer 403 for a key that is not there.
                403 | 404 | 410 => return Ok(Fetched::Missing),
                301 | 302 | 303 | 307 | 308 => {
                    let next = text(&response, header::LOCATION).and_then(|next| url.join(&next).ok());
                    let next = next.filter(|next| self.holds(next));
                    url = next.ok_or_else(|| io::Error::other("a redirect leads out of the folder"))?;
                    if url.path().ends_with('/') {
                        return Ok(Fetched::Folder);
                    }
                }
                status => return Err(io::Error::other(format!("the server answered {status}"))),
            }
        }
        Err(io::Error::other("too many redirects"))
    }
}

fn text(response: &Response<Body>, name: header::HeaderName) -> Option<String> {
    Some(response.headers().get(name)?.to_str().ok().filter(|value| value.len() <= 2048)?.to_owned())
}

fn read_file(response: Response<Body>) -> io::Result<Fetched> {
    // `Last-Modified` counts whole seconds, and would miss an edit made within one.
    let (etag, mut content) = (text(&response, header::ETAG), Vec::new());
    if response.body().content_length().is_none_or(|length| length <= MAX_FILE)
        && response.into_body().into_reader().take(MAX_FILE + 1).read_to_end(&mut content)? as u64 <= MAX_FILE
    {
        return Ok(Fetched::File(content, etag));
    }
    Err(io::Error::other("the file is past 16 MiB"))
}
