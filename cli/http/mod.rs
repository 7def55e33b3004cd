//! What the HTTP front ends share: where they listen, whom they let in and when they stop.

mod guard;
mod token;

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use axum::Router;
use axum::serve::ListenerExt;
use nix::sys::socket::{setsockopt, sockopt};
use tokio::signal::unix::{SignalKind, signal};

use token::Token;

/// How long a client may take nothing of what is sent to it, or answer no probe, before it counts as gone.
const PATIENCE_SECONDS: u32 = 30;

#[derive(clap::Args)]
pub struct ListenOptions {
    /// HOST:PORT, or a port on 127.0.0.1. Port 0 picks a free one. Anything but loopback needs a token
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// A file with the bearer token that clients must send. Default: the variable PADDED_CELL_TOKEN
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

impl ListenOptions {
    /// Without `--listen`, this binds `default_port` on 127.0.0.1.
    pub fn bind(&self, default_port: u16) -> anyhow::Result<Listener> {
        let token = Token::find(self.token_file.as_deref())?;
        let address = self.listen.as_deref().map_or(Ok(loopback(default_port)), resolve)?;
        anyhow::ensure!(
            token.is_some() || address.ip().to_canonical().is_loopback(),
            "{address} is not a loopback address, so it needs a token: set {} or pass --token-file",
            token::VARIABLE,
        );
        let socket =
            std::net::TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))?;
        socket.set_nonblocking(true)?;
        Ok(Listener { address: socket.local_addr()?, socket, token: token.map(Arc::new) })
    }
}

fn loopback(port: u16) -> SocketAddr {
    ([127, 0, 0, 1], port).into()
}

fn resolve(text: &str) -> anyhow::Result<SocketAddr> {
    if let Ok(port) = text.parse() {
        return Ok(loopback(port));
    }
    let complaint = || format!("--listen {text:?} is not an address such as 127.0.0.1:8000");
    text.to_socket_addrs().with_context(complaint)?.min_by_key(SocketAddr::is_ipv6).with_context(complaint)
}

/// A bound socket and the token that goes with it.
pub struct Listener {
    socket: std::net::TcpListener,
    address: SocketAddr,
    token: Option<Arc<Token>>,
}

impl Listener {
    /// Such as `http://127.0.0.1:8000`, with the port that was really bound.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Puts the checks of `Host`, `Origin` and the token in front of the routes that `router` has so far.
    pub fn guard(&self, router: Router) -> Router {
        router.layer(axum::middleware::from_fn_with_state(self.token.clone(), guard::admit))
    }

    /// Serves until `stop` resolves and the requests in progress have been answered.
    pub async fn serve(
        self,
        router: Router,
        stop: impl Future<Output = ()> + Send + 'static,
    ) -> io::Result<()> {
        let socket = tokio::net::TcpListener::from_std(self.socket)?.tap_io(tune);
        axum::serve(socket, router).with_graceful_shutdown(stop).await
    }
}

fn tune(stream: &mut tokio::net::TcpStream) {
    // Small writes, such as events, would otherwise wait 40 ms for an acknowledgement.
    let _ = stream.set_nodelay(true);
    let _ = setsockopt(stream, sockopt::TcpUserTimeout, &(PATIENCE_SECONDS * 1000));
    let _ = setsockopt(stream, sockopt::KeepAlive, &true);
    let _ = setsockopt(stream, sockopt::TcpKeepIdle, &(PATIENCE_SECONDS / 2));
    let _ = setsockopt(stream, sockopt::TcpKeepInterval, &(PATIENCE_SECONDS / 6));
}

/// Resolves at the next SIGTERM or SIGINT. They are caught from this call on, which needs a Tokio runtime.
pub fn shutdown() -> io::Result<impl Future<Output = ()> + Send + 'static> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
