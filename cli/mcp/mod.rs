//! `supervisor mcp`: lasting Python sessions for a model, on standard input and output.

mod batches;
mod describe;
mod report;
mod resources;
mod session;
mod sessions;
mod transport;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use padded_cell::{Cell, Command, LastValue, PolicyBuilder, Program, Template, printable};
use rmcp::handler::server::router::tool::ToolRouter;
use rmcp::handler::server::wrapper::Parameters;
use rmcp::model::{
    CacheScope, CallToolResult, ContentBlock, ErrorData, Implementation, ListResourceTemplatesResult,
    ListResourcesResult, PaginatedRequestParams, ProtocolVersion, ReadResourceRequestParams,
    ReadResourceResponse, ReadResourceResult, ServerCapabilities, ServerConfig, Tool,
};
use rmcp::service::{RequestContext, ServerInitializeError};
use rmcp::{RoleServer, ServerHandler, ServiceExt, tool, tool_handler, tool_router};

use crate::files::Out;
use report::Setting;
use session::Act;
use sessions::{DEFAULT, Sessions, Start};

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    /// Copy a file or a folder into each session's /tmp, under its own name or as NAME
    #[arg(long = "file", value_name = "[NAME=]PATH")]
    files: Vec<PathBuf>,
    /// After each call, save what it changed in /tmp, and its figures
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub fn main(builder: PolicyBuilder, Options { files, out }: Options) -> Result<ExitCode> {
    let template = Template::new(builder.build()?)?;
    let out = out.map(|folder| Out::new(&folder, template.policy().limits().disk)).transpose()?;
    let start = Start { template, files, out };
    // A typing mistake is for the user to see now, not for the model later.
    start.cell(DEFAULT)?;
    let mut tools = Server::tool_router();
    let is_open = !start.template.policy().ok_hosts().is_empty();
    for name in ["run_python", "run_command"] {
        tool(&mut tools, name)?.annotations.get_or_insert_default().open_world_hint = Some(is_open);
    }
    add_to_description(&mut tools, "run_python", &describe::describe(&start.template, &start.files)?)?;
    let shell = start.template.policy().shell().unwrap_or_default().to_owned();
    match shell.as_str() {
        "" => tools.remove_route("run_command"),
        shell => add_to_description(&mut tools, "run_command", &format!("The shell is {shell}."))?,
    }
    let sessions = Arc::new(Sessions::new(start));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let served = runtime.block_on(async {
        let signal = crate::http::shutdown()?;
        let served = tokio::select! {
            served = serve(Server { sessions: sessions.clone(), shell, tools }) => served,
            () = signal => Ok(()),
        };
        sessions.close().await;
        served
    });
    // A thread may be writing to a client that has stopped reading.
    runtime.shutdown_background();
    served.map(|()| ExitCode::SUCCESS)
}

fn tool<'a>(tools: &'a mut ToolRouter<Server>, name: &str) -> Result<&'a mut Tool> {
    Ok(&mut tools.map.get_mut(name).context("a tool is missing")?.attr)
}

fn add_to_description(tools: &mut ToolRouter<Server>, name: &str, text: &str) -> Result<()> {
    let tool = tool(tools, name)?;
    tool.description = Some(format!("{}\n\n{text}", tool.description.take().unwrap_or_default()).into());
    Ok(())
}

async fn serve(server: Server) -> Result<()> {
    match server.serve(transport::Stdio::open()?).await {
        Err(ServerInitializeError::ConnectionClosed(_)) => {}
        running => drop(running.context("the client did not begin as MCP says")?.waiting().await?),
    }
    Ok(())
}

struct Server {
    sessions: Arc<Sessions>,
    /// Empty if none is listed, and then no tool uses it.
    shell: String,
    tools: ToolRouter<Self>,
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
struct RunPython {
    /// Python source, of any number of lines.
    code: String,
    /// A name of letters, digits, - and _. Calls with one name share variables and files, and a new name starts an
    /// empty session. Calls without a name share one session, also with other conversations.
    session: Option<String>,
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
struct RunCommand {
    /// A line for the shell, or several.
    command: String,
    /// Seconds after which the command is killed.
    timeout: Option<u32>,
    /// As for `run_python`.
    session: Option<String>,
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
struct Reset {
    /// The name that `run_python` was given, if any.
    session: Option<String>,
    /// Only restarts Python, and keeps the files.
    keep_files: Option<bool>,
}

type Request = RequestContext<RoleServer>;

fn speaks(request: &Request, version: &ProtocolVersion) -> bool {
    request.protocol_version().is_some_and(|spoken| spoken.as_str() >= version.as_str())
}

impl Server {
    async fn answer(&self, act: impl Act, session: Option<String>, request: &Request) -> CallToolResult {
        let failed = |error| CallToolResult::error(vec![ContentBlock::text(format!("{error:#}"))]);
        self.run(act, session, request).await.unwrap_or_else(failed)
    }

    async fn run(&self, act: impl Act, session: Option<String>, request: &Request) -> Result<CallToolResult> {
        let name = session.as_deref().unwrap_or(DEFAULT);
        let (session, is_new) = self.sessions.get_or_start(name)?;
        let run = session.run(act, request.ct.cancelled()).await?;
        let notes =
            Vec::from_iter((is_new && name != DEFAULT).then(|| format!("[`{name}` is a new session.]")));
        let has_links = speaks(request, &ProtocolVersion::V_2025_06_18);
        Ok(report::report(&run, Setting { session: name, has_links, notes }))
    }
}

#[tool_router]
impl Server {
    #[tool(
        description = "Runs Python in a sandboxed session, as a notebook does. Variables, imports and files last \
                       from call to call, until `reset` or the server's exit. Returns what the code prints and \
                       displays, and the value of a last expression. Top-level await works. Matplotlib figures, PIL \
                       images and image files saved in /tmp come back as images, and the user can fetch other files \
                       saved there. Standard input is empty. After a limit or a crash the session goes on, and the result \
                       says what became of the variables.",
        annotations(title = "Run Python", read_only_hint = false, destructive_hint = true)
    )]
    async fn run_python(&self, Parameters(call): Parameters<RunPython>, request: Request) -> CallToolResult {
        let program = Program::code(call.code.strip_prefix('\u{feff}').unwrap_or(&call.code));
        let program = program.last_value(LastValue::Discard).notebook(true).recover(true);
        self.answer(|cell: &mut Cell| cell.run(program), call.session, &request).await
    }

    #[tool(
        description = "Runs a shell command in the same sandbox as `run_python`, with the same files, programs and \
                       limits. Each command has a new shell, which starts in Python's working folder. Standard input \
                       is empty. Returns what it prints, and its exit status if that is not 0.",
        annotations(title = "Run a command", read_only_hint = false, destructive_hint = true)
    )]
    async fn run_command(
        &self,
        Parameters(call): Parameters<RunCommand>,
        request: Request,
    ) -> CallToolResult {
        let command = Command::new([&self.shell, "-c", &call.command]).recover(true);
        let timeout =
            call.timeout.filter(|seconds| *seconds > 0).map(|seconds| Duration::from_secs(seconds.into()));
        let command = timeout.into_iter().fold(command, Command::timeout);
        self.answer(|cell: &mut Cell| cell.run_command(command), call.session, &request).await
    }

    #[tool(
        description = "Ends a Python session. The next call starts with no variables, and without the files \
                       that the code wrote unless `keep_files` is true.",
        annotations(
            title = "Reset Python",
            read_only_hint = false,
            destructive_hint = true,
            idempotent_hint = true,
            open_world_hint = false
        )
    )]
    async fn reset(
        &self,
        Parameters(Reset { session, keep_files }): Parameters<Reset>,
    ) -> Result<String, String> {
        let name = session.as_deref().unwrap_or(DEFAULT);
        if let Some(session) = self.sessions.get(name).filter(|_| keep_files == Some(true)) {
            session.restart().await.map_err(|error| format!("{error:#}"))?;
            return Ok("Python was restarted. The variables are gone, and the files are kept.".into());
        }
        self.sessions.reset(name).await;
        Ok("The session is empty.".into())
    }
}

// The newest protocol requires the hints on caching, and earlier clients ignore them.
#[tool_handler(router = self.tools)]
impl ServerHandler for Server {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_resources().enable_tools().build())
            .with_server_info(Implementation::new("padded-cell", env!("CARGO_PKG_VERSION")))
    }

    async fn list_resources(
        &self,
        _: Option<PaginatedRequestParams>,
        request: Request,
    ) -> Result<ListResourcesResult, ErrorData> {
        // From this version on, the list must not change as a side effect of a call.
        let session =
            self.sessions.get(DEFAULT).filter(|_| !speaks(&request, &ProtocolVersion::V_2026_07_28));
        let written = if let Some(session) = session { session.written().await } else { Default::default() };
        let links = written.iter().map(|(path, size)| resources::link(DEFAULT, path, *size));
        Ok(ListResourcesResult::with_all_items(links.collect())
            .with_ttl_ms(0)
            .with_cache_scope(CacheScope::Private))
    }

    async fn list_resource_templates(
        &self,
        _: Option<PaginatedRequestParams>,
        _: Request,
    ) -> Result<ListResourceTemplatesResult, ErrorData> {
        let templates = ListResourceTemplatesResult::with_all_items(vec![resources::template()]);
        Ok(templates.with_ttl_ms(0).with_cache_scope(CacheScope::Public))
    }

    async fn read_resource(
        &self,
        ReadResourceRequestParams { uri, .. }: ReadResourceRequestParams,
        _: Request,
    ) -> Result<ReadResourceResponse, ErrorData> {
        let read = async {
            let (name, path) = resources::parse(&uri).context("it is not cell://SESSION/tmp/PATH")?;
            let session = self.sessions.get(name).context("there is no such session")?;
            anyhow::Ok(resources::contents(&uri, &path, session.read_file(path.clone()).await?))
        };
        let missing =
            |why| ErrorData::resource_not_found(format!("cannot read {}: {why}", printable(&uri)), None);
        let result = ReadResourceResult::new(vec![read.await.map_err(missing)?]);
        Ok(result.with_ttl_ms(0).with_cache_scope(CacheScope::Private).into())
    }
}
