//! `supervisor mcp`: a lasting Python session for a model, on standard input and output.

mod report;
mod session;
mod transport;

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};
use padded_cell::{PolicyBuilder, Template};
use rmcp::handler::server::router::tool::ToolRouter;
use rmcp::handler::server::wrapper::Parameters;
use rmcp::model::{CallToolResult, ContentBlock, Implementation, ServerCapabilities, ServerConfig};
use rmcp::service::{RequestContext, ServerInitializeError};
use rmcp::{RoleServer, ServerHandler, ServiceExt, tool, tool_handler, tool_router};

use session::Session;

pub fn main(builder: PolicyBuilder) -> Result<ExitCode> {
    let template = Template::new(builder.build()?)?;
    let mut tools = Server::tool_router();
    let run = &mut tools.map.get_mut("run_python").context("a tool is missing")?.attr;
    let purpose = run.description.take().unwrap_or_default();
    run.description = Some(format!("{purpose}\n\n{}", template.policy().describe()).into());
    let session = Arc::new(Session::new(template));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let served = runtime.block_on(async {
        let signal = crate::http::shutdown()?;
        let served = tokio::select! {
            served = serve(Server { session: session.clone(), tools }) => served,
            () = signal => Ok(()),
        };
        session.close().await;
        served
    });
    // A thread may be writing to a client that has stopped reading.
    runtime.shutdown_background();
    served.map(|()| ExitCode::SUCCESS)
}

async fn serve(server: Server) -> Result<()> {
    match server.serve(transport::Stdio::open()?).await {
        Err(ServerInitializeError::ConnectionClosed(_)) => {}
        running => drop(running.context("the client did not begin as MCP says")?.waiting().await?),
    }
    Ok(())
}

struct Server {
    session: Arc<Session>,
    tools: ToolRouter<Self>,
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
struct RunPython {
    /// Python source, of any number of lines.
    code: String,
}

#[tool_router]
impl Server {
    #[tool(
        description = "Runs Python in a sandboxed session. Variables, imports and files last from call to call. \
                       Returns what the code prints, and the value of a last expression. Open matplotlib figures, \
                       and PNG, JPEG, GIF or WebP files saved in /tmp, come back as images. Standard input is \
                       empty. Passing a limit can end the session, and the next call then starts an empty one.",
        annotations(title = "Run Python", open_world_hint = false)
    )]
    async fn run_python(
        &self,
        Parameters(RunPython { code }): Parameters<RunPython>,
        context: RequestContext<RoleServer>,
    ) -> CallToolResult {
        match self.session.run(code, context.ct.cancelled()).await {
            Ok(run) => report::report(&run),
            Err(error) => CallToolResult::error(vec![ContentBlock::text(format!("{error:#}"))]),
        }
    }

    #[tool(
        description = "Ends the Python session. The next call starts with no variables and an empty /tmp.",
        annotations(title = "Reset Python", idempotent_hint = true, open_world_hint = false)
    )]
    async fn reset(&self) -> String {
        self.session.reset().await;
        "The session is empty.".into()
    }
}

#[tool_handler(router = self.tools)]
impl ServerHandler for Server {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new("padded-cell", env!("CARGO_PKG_VERSION")))
    }
}
