//! `supervisor applets`: shows a page in the user's browser, with its Python applets running in cells.

mod codebase;
mod fetch;
mod log;
mod master;
mod page;
mod pane;
mod relay;
mod routes;
mod runner;
mod site;
mod tab;
mod turns;
mod typing;
mod widgets;

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;

use padded_cell::{Policy, PolicyBuilder};
use tokio::sync::{Semaphore, watch};

use crate::http::{self, ListenOptions, Listener};
use relay::Relay;
use site::Site;

const MAX_TABS: usize = 32;
const MAX_CELLS: u32 = 64;

#[derive(clap::Args)]
pub struct Options {
    /// An HTML file, a folder with an index.html, or an http(s) URL
    page: String,
    #[command(flatten)]
    listen: ListenOptions,
}

/// What all tabs share.
struct Host {
    site: Site,
    /// Each cell's policy is this one with its own `ok_path`.
    policy: Policy,
    relay: Arc<Relay>,
    tabs: Arc<Semaphore>,
    cells: Arc<Semaphore>,
    is_stopping: watch::Sender<bool>,
}

pub fn main(policy: PolicyBuilder, options: Options) -> anyhow::Result<ExitCode> {
    let listener = options.listen.bind(0)?;
    let site = Site::open(&options.page)?;
    let policy = runner::common_policy(policy)?;
    let runtime = tokio::runtime::Runtime::new()?;
    let served = runtime.block_on(serve(listener, site, policy));
    // A fetch from a slow server is not worth waiting for.
    runtime.shutdown_background();
    served.map(|()| ExitCode::SUCCESS)
}

async fn serve(listener: Listener, site: Site, policy: Policy) -> anyhow::Result<()> {
    let host = Arc::new(Host {
        relay: Relay::start(site.fetcher().clone()).await?,
        site,
        policy,
        tabs: Arc::new(Semaphore::new(MAX_TABS)),
        cells: Arc::new(Semaphore::new(MAX_CELLS as usize)),
        is_stopping: watch::Sender::new(false),
    });
    let (shutdown, router) = (http::shutdown()?, listener.guard(routes::router(host.clone())));
    writeln!(std::io::stdout(), "{}{}", listener.url(), host.site.start())?;
    tokio::select! {
        served = listener.serve(router, std::future::pending()) => served?,
        () = shutdown => {}
    }
    host.is_stopping.send_replace(true);
    // A cell gives its place back once its applets have cleaned up.
    let _ = tokio::time::timeout(2 * runner::GRACE, host.cells.acquire_many(MAX_CELLS)).await;
    Ok(())
}

fn secret() -> anyhow::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes)?;
    Ok(format!("{:032x}", u128::from_ne_bytes(bytes)))
}
