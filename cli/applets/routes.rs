//! What the local address serves: the site, and beneath `/.applets/` the script and its socket.

use std::sync::Arc;

use axum::Router;
use axum::extract::{State, WebSocketUpgrade};
use axum::http::header::{self, HeaderValue};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use tokio::sync::Semaphore;

use super::site::Site;
use super::{Host, page, tab};

const SCRIPT: &str = "text/javascript; charset=utf-8";
const ASSETS: [(&str, &str, &str); 9] = [
    ("main.js", SCRIPT, include_str!("web/main.js")),
    ("box.js", SCRIPT, include_str!("web/box.js")),
    ("ballot.js", SCRIPT, include_str!("web/ballot.js")),
    ("canvas.js", SCRIPT, include_str!("web/canvas.js")),
    ("elements.js", SCRIPT, include_str!("web/elements.js")),
    ("typing.js", SCRIPT, include_str!("web/typing.js")),
    ("form.js", SCRIPT, include_str!("web/form.js")),
    ("widgets.js", SCRIPT, include_str!("web/widgets.js")),
    ("box.css", "text/css; charset=utf-8", include_str!("web/box.css")),
];
/// `web/main.js` keeps to this.
const MAX_MESSAGE: usize = 4 << 20;
/// Each holds a whole file in memory.
static READS: Semaphore = Semaphore::const_new(16);

pub fn router(host: Arc<Host>) -> Router {
    let mut router = Router::new().route("/.applets/socket", get(connect)).fallback(get(show));
    for (name, kind, text) in ASSETS {
        router = router.route(&format!("/.applets/{name}"), get(([(header::CONTENT_TYPE, kind)], text)));
    }
    router.layer(axum::middleware::map_response(confine)).with_state(host)
}

async fn confine(mut response: Response) -> Response {
    for (name, value) in [
        ("content-security-policy", page::file_policy().as_str()),
        ("x-content-type-options", "nosniff"),
        ("cross-origin-resource-policy", "same-origin"),
        ("x-dns-prefetch-control", "off"),
        ("referrer-policy", "same-origin"),
        ("cache-control", "no-store"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_str(value).expect("it is ASCII"));
    }
    response
}

async fn connect(State(host): State<Arc<Host>>, upgrade: WebSocketUpgrade) -> Response {
    let Ok(place) = host.tabs.clone().try_acquire_owned() else {
        return (StatusCode::TOO_MANY_REQUESTS, "Too many tabs are open.").into_response();
    };
    upgrade.max_message_size(MAX_MESSAGE).max_frame_size(MAX_MESSAGE).on_upgrade(async move |socket| {
        tab::serve(host, socket).await;
        drop(place);
    })
}

async fn show(State(host): State<Arc<Host>>, uri: Uri) -> Response {
    let place = READS.acquire().await;
    let read = tokio::task::spawn_blocking(move || (read(&host.site, &uri), place).0).await;
    read.unwrap_or_else(|error| Err(error.into()))
        .unwrap_or_else(|error| (StatusCode::BAD_GATEWAY, format!("{error:#}")).into_response())
}

fn read(site: &Site, uri: &Uri) -> anyhow::Result<Response> {
    let file = site.get(&site.url_of(uri.path(), uri.query()))?;
    if let Some(next) = &file.location {
        let path =
            site.path_of(next).ok_or_else(|| anyhow::anyhow!("a redirect leads off the site, to {next}"))?;
        return Ok(Redirect::temporary(path).into_response());
    }
    let kind = file.content_type.unwrap_or_else(|| "text/plain; charset=utf-8".into());
    if !kind.to_ascii_lowercase().starts_with("text/html") {
        return Ok((file.status, [(header::CONTENT_TYPE, kind)], file.body).into_response());
    }
    let nonce = super::secret()?;
    let headers = [
        (header::CONTENT_TYPE, "text/html; charset=utf-8".into()),
        (header::CONTENT_SECURITY_POLICY, page::page_policy(&nonce)),
    ];
    Ok((file.status, headers, page::prepare(&file.body, &kind, site, &nonce)?).into_response())
}
