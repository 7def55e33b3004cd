//! Every request that a page causes, and the guard that keeps it from addresses nearer than the page's own.

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
pub use padded_cell_hooks::Zone;
use ureq::Agent;
use ureq::config::Config;
use ureq::http::{StatusCode, Uri, header};
use ureq::tls::{RootCerts, TlsConfig};
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{DefaultConnector, NextTimeout};
use url::Url;

pub const MAX_FILE: u64 = 16 << 20;
const MAX_REDIRECTS: usize = 5;
const TIMEOUT: Duration = Duration::from_secs(10);

/// Judges the very addresses that are then connected to, so a name cannot change its answer in between.
#[derive(Clone, Debug)]
struct Guard {
    /// A page may reach its own zone and those farther out.
    reach: Zone,
    /// The page's own server. It keeps the addresses that it had first, from which its pages take their reach.
    home: Option<(String, Arc<OnceLock<ResolvedSocketAddrs>>)>,
}

impl Guard {
    fn reach(&self) -> Zone {
        let addresses = self.home.as_ref().and_then(|(_, addresses)| addresses.get());
        let zones = addresses.into_iter().flat_map(|all| all.iter()).map(|address| Zone::of(address.ip()));
        zones.fold(self.reach, Zone::max)
    }
}

impl Resolver for Guard {
    fn resolve(
        &self,
        uri: &Uri,
        config: &Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        let origin = Url::parse(&uri.to_string()).map_err(io::Error::other)?.origin().ascii_serialization();
        let home = self.home.as_ref().filter(|(home, _)| *home == origin).map(|(_, addresses)| addresses);
        if let Some(addresses) = home.and_then(|addresses| addresses.get()) {
            return Ok(addresses.clone());
        }
        let (found, reach) = (DefaultResolver::default().resolve(uri, config, timeout)?, self.reach());
        if found.iter().any(|address| Zone::of(address.ip()) < reach) {
            let why = "it is on this machine or a private network, and the page is not";
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, why).into());
        }
        Ok(home.map_or(&found, |addresses| addresses.get_or_init(|| found.clone())).clone())
    }
}

#[derive(Clone)]
pub struct Fetcher {
    agent: Agent,
    guard: Guard,
}

pub struct Fetched {
    pub status: StatusCode,
    /// Where a redirect leads.
    pub location: Option<Url>,
    pub content_type: Option<String>,
    pub body: Vec<u8>,
}

impl Fetcher {
    pub fn new(reach: Zone) -> Self {
        Self::guarded(Guard { reach, home: None })
    }

    /// For the pages of this URL's server. It reaches no nearer than that server, or than `self` does.
    pub fn at_home(&self, url: &Url) -> Self {
        let home = Some((url.origin().ascii_serialization(), Arc::default()));
        Self::guarded(Guard { reach: self.guard.reach(), home })
    }

    fn guarded(guard: Guard) -> Self {
        // A proxy would resolve names where the guard cannot see.
        let config = Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let config = config.tls_config(TlsConfig::builder().root_certs(RootCerts::PlatformVerifier).build());
        let config = config.timeout_global(Some(TIMEOUT));
        Self { agent: Agent::with_parts(config.build(), DefaultConnector::default(), guard.clone()), guard }
    }

    /// One request. A redirect is not followed.
    pub fn get(&self, url: &Url) -> anyhow::Result<Fetched> {
        self.get_within(url, None).with_context(|| format!("cannot fetch {url}"))
    }

    /// Follows the redirects that `may_follow` accepts, and gives the last URL too.
    pub fn follow(&self, mut url: Url, may_follow: impl Fn(&Url) -> bool) -> anyhow::Result<(Url, Fetched)> {
        let deadline = Instant::now() + TIMEOUT;
        for redirects in 0..=MAX_REDIRECTS {
            let left = (redirects > 0).then(|| deadline.saturating_duration_since(Instant::now()));
            let mut fetched = self.get_within(&url, left).with_context(|| format!("cannot fetch {url}"))?;
            match fetched.location.take_if(|next| may_follow(next)) {
                Some(next) => url = next,
                None => return Ok((url, fetched)),
            }
        }
        bail!("cannot fetch {url}: too many redirects")
    }

    fn get_within(&self, url: &Url, left: Option<Duration>) -> anyhow::Result<Fetched> {
        anyhow::ensure!(is_web(url), "only http and https are fetched");
        let mut request = self.agent.get(url.as_str());
        // ureq keeps the authorities that it has read only for a request with no settings of its own.
        if left.is_some() {
            request = request.config().timeout_global(left).build();
        }
        let mut response = request.call().map_err(ureq::Error::into_io)?;
        let (status, text) = (response.status(), |name| response.headers().get(name)?.to_str().ok());
        let location = text(header::LOCATION).filter(|_| status.is_redirection());
        let location = location.and_then(|next| url.join(next).ok());
        let content_type = text(header::CONTENT_TYPE).map(Into::into);
        let length = response.body().content_length().unwrap_or(0);
        let body = read_bounded(response.body_mut().as_reader(), length)?;
        Ok(Fetched { status, location, content_type, body })
    }
}

pub fn is_web(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}

pub fn read_bounded(source: impl io::Read, stated_length: u64) -> io::Result<Vec<u8>> {
    use io::Read;
    let mut content = Vec::new();
    if stated_length > MAX_FILE || source.take(MAX_FILE + 1).read_to_end(&mut content)? as u64 > MAX_FILE {
        return Err(io::Error::other("the file is past 16 MiB"));
    }
    Ok(content)
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_page_from_outside_does_not_connect_to_this_machine() {
        let canary = TcpListener::bind("127.0.0.1:0").unwrap();
        canary.set_nonblocking(true).unwrap();
        let port = canary.local_addr().unwrap().port();
        for name in ["127.0.0.1", "localhost", "2130706433", "[::ffff:127.0.0.1]"] {
            let url = Url::parse(&format!("http://{name}:{port}/clock.py")).unwrap();
            let outside = [Fetcher::new(Zone::Public), Fetcher::new(Zone::Private)];
            // The last is how a redirect of the first page is followed.
            for fetcher in outside.iter().chain([&outside[0].at_home(&url)]) {
                let error = fetcher.get(&url).err().unwrap();
                assert!(format!("{error:#}").contains("on this machine"), "{error:#}");
            }
        }
        assert_eq!(canary.accept().unwrap_err().kind(), io::ErrorKind::WouldBlock);
    }

    #[test]
    fn a_page_takes_its_reach_from_the_farthest_address_of_its_server() {
        let guard = Fetcher::new(Zone::Local).at_home(&Url::parse("http://page.invalid/").unwrap()).guard;
        let mut addresses = guard.empty();
        addresses.push("127.0.0.1:80".parse().unwrap());
        addresses.push("203.0.114.9:80".parse().unwrap());
        guard.home.as_ref().unwrap().1.set(addresses).unwrap();
        assert_eq!(guard.reach(), Zone::Public);
    }
}
