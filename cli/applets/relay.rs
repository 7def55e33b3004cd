//! A private server that stands on `ok_path` in place of a remote codebase.
//!
//! The library trusts a policy's URLs, but these come from a page. Here they meet the address guard and a quota.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Redirect, Response};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use url::Url;

use super::fetch::Fetcher;
use crate::lock;

/// The supervisor keeps what a cell has fetched on disk, for as long as the cell lives.
const QUOTA: usize = 32 << 20;

pub struct Relay {
    address: SocketAddr,
    fetcher: Fetcher,
    /// The bytes that are left for each pass, by its secret.
    quotas: Mutex<HashMap<String, usize>>,
}

/// One cell's use of the relay. Its secret keeps other programs out.
pub struct Pass {
    relay: Arc<Relay>,
    secret: String,
}

impl Relay {
    pub async fn start(fetcher: Fetcher) -> anyhow::Result<Arc<Self>> {
        let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
        let relay = Arc::new(Self { address: socket.local_addr()?, fetcher, quotas: Mutex::default() });
        tokio::spawn(
            axum::serve(socket, Router::new().fallback(answer).with_state(relay.clone())).into_future(),
        );
        Ok(relay)
    }

    pub fn pass(self: &Arc<Self>) -> anyhow::Result<Pass> {
        let secret = super::secret()?;
        lock(&self.quotas).insert(secret.clone(), QUOTA);
        Ok(Pass { relay: self.clone(), secret })
    }

    fn forward(&self, path: &str) -> Option<Response> {
        let [_, secret, encoded, file] = path.splitn(4, '/').collect::<Vec<_>>().try_into().ok()?;
        let left = *lock(&self.quotas).get(secret)?;
        let folder = String::from_utf8(URL_SAFE_NO_PAD.decode(encoded).ok()?).ok()?;
        let fetched = self.fetcher.get(&Url::parse(&format!("{folder}{file}")).ok()?).ok()?;
        // The library judges redirects, and refuses one that leads out of the folder.
        Some(match fetched.location.as_ref().map(|next| next.as_str().strip_prefix(&folder)) {
            Some(Some(next)) => Redirect::temporary(&format!("/{secret}/{encoded}/{next}")).into_response(),
            Some(None) => Redirect::temporary("/").into_response(),
            None if fetched.status != StatusCode::OK => fetched.status.into_response(),
            None if fetched.body.len() > left => StatusCode::INSUFFICIENT_STORAGE.into_response(),
            None => {
                *lock(&self.quotas).get_mut(secret)? = left - fetched.body.len();
                fetched.body.into_response()
            }
        })
    }
}

async fn answer(State(relay): State<Arc<Relay>>, uri: Uri) -> Response {
    let answer = tokio::task::spawn_blocking(move || relay.forward(uri.path())).await;
    answer.ok().flatten().unwrap_or_else(|| StatusCode::BAD_GATEWAY.into_response())
}

impl Pass {
    /// The entry of `ok_path` for a remote folder.
    pub fn entry(&self, folder: &Url) -> String {
        format!("http://{}/{}/{}/", self.relay.address, self.secret, URL_SAFE_NO_PAD.encode(folder.as_str()))
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        lock(&self.relay.quotas).remove(&self.secret);
    }
}
