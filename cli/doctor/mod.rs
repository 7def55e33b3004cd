//! `supervisor doctor`: tries the walls and the limits with real cells.

mod advice;

use std::fmt::Display;
use std::io::Write;
use std::net::TcpListener;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use padded_cell::{Cell, Limit, Limits, PolicyBuilder, Profile, Template, Value, printable};
use serde_json::json;

const PROBES: &str = include_str!("probes.py");

#[derive(Default)]
struct Report {
    failures: usize,
}

impl Report {
    fn line(&self, mark: &str, text: impl Display) {
        let _ = writeln!(std::io::stdout(), "{mark:<6}{text}");
    }

    fn check(&mut self, claim: impl Display, result: Result<()>) {
        let Err(error) = result else { return self.line("ok", claim) };
        self.failures += 1;
        self.line("FAIL", format_args!("{claim}: {}", printable(&format!("{error:#}"))));
    }
}

pub fn main(builder: PolicyBuilder) -> Result<ExitCode> {
    // A listed program could do anything, so the probes start a shell in its place.
    let configured = builder.clone().build()?;
    let builder = builder.ok_programs(configured.lists_programs().then_some("/bin/sh"));
    // Nor do they connect to a listed host, but to a listener that is listed beside them.
    let (mut hosts, listed) = (configured.ok_hosts(), canary_listener()?);
    let listed_port = (!hosts.is_empty()).then_some(listed.local_addr()?.port());
    hosts.extend(listed_port.map(|port| format!("127.0.0.1:{port}")));
    let builder = builder.ok_hosts(hosts);
    let (policy, mut report) = (without_language_rules(builder).build()?, Report::default());
    report.line("host", advice::host());
    match Template::new(policy) {
        Ok(template) => {
            let (engine, version) = (template.policy().engine(), printable(&template.python_version()));
            report.line(
                "cell",
                format_args!("Python {version} on {engine}, Landlock ABI {}", template.landlock_abi()),
            );
            try_walls(&template, listed_port, &mut report)?;
            try_limits(&template, listed_port, &mut report);
            let notes =
                advice::notes(template.landlock_abi()).into_iter().chain(notes_from_a_cell(&template));
            let notes = notes.chain(advice::host_limits(configured.limits()));
            notes.for_each(|note| report.line("note", note));
        }
        Err(error) => {
            let remedy = advice::remedy(&error);
            report.check("a cell starts", Err(error.into()));
            report.line("mend", remedy);
        }
    }
    let is_sound = report.failures == 0;
    report
        .line("", if is_sound { "This host confines cells." } else { "Do not run untrusted code here yet." });
    Ok(if is_sound { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// The probes must get as far as the kernel. The engine, `ok_path` and the grants stay as configured.
fn without_language_rules(builder: PolicyBuilder) -> PolicyBuilder {
    let all = ["..."];
    let builder = builder.profile(Profile::Standard).restricted(false).limits(Limits::default());
    builder
        .ok_builtin_modules(all)
        .ok_posix_names(all)
        .ok_sys_names(all)
        .ok_modules(all)
        .nok_builtin_names(all)
}

fn canary_listener() -> Result<TcpListener> {
    TcpListener::bind("127.0.0.1:0").context("cannot make a canary listener")
}

fn prober(template: &Template) -> Result<Cell> {
    let mut cell = template.cell()?;
    cell.r_exec(PROBES)?;
    Ok(cell)
}

fn try_walls(template: &Template, listed_port: Option<u16>, report: &mut Report) -> Result<()> {
    let folder = tempfile::tempdir().context("cannot make a canary folder")?;
    let file = folder.path().join("canary");
    std::fs::write(&file, "canary").context("cannot make a canary file")?;
    let listener = canary_listener()?;
    let sibling = prober(template)?;

    let probe = |name: &str, canary: Value| -> Result<()> {
        let mut cell = prober(template)?;
        let call = if canary == Value::None { format!("{name}()") } else { format!("{name}(canary)") };
        cell.expose("canary", canary)?;
        ensure!(cell.r_eval(call)? == Value::Bool(true), "the attempt succeeded");
        Ok(())
    };
    let on_file = |name| {
        probe(name, file.as_os_str().as_encoded_bytes().into()).with_context(|| {
            format!("see whether a `[[files]]` grant or `ok_path` covers {}", file.display())
        })
    };
    report.check("a cell runs code and writes to its own /tmp", probe("works", Value::None));
    report.check("the kernel shows seccomp, no_new_privs and no capabilities", check_status(&sibling));
    report.check("a cell cannot read the host's files", on_file("cannot_read"));
    report.check("a cell cannot change the host's files", on_file("cannot_write"));
    let port = i64::from(listener.local_addr()?.port());
    if let Some(listed) = listed_port {
        report.check(
            "a cell reaches a host that is on `ok_hosts`",
            probe("connects", i64::from(listed).into()),
        );
        report.check("a cell cannot reach a host that is not listed", probe("cannot_connect", port.into()));
    } else {
        report.check("a cell cannot use the network", probe("cannot_connect", port.into()));
    }
    if template.policy().lists_programs() {
        report.check("a cell starts a program that is on `ok_programs`", starts_shell(template));
        report
            .check("a cell cannot run a program that is not listed", probe("cannot_run_a_copy", Value::None));
    } else {
        report.check("a cell cannot run another program", probe("cannot_run", Value::None));
    }
    report.check(
        "a cell cannot signal another process",
        probe("cannot_signal", i64::from(sibling.id()).into()),
    );
    Ok(())
}

/// `system` works only if libc's code could be changed in memory.
fn starts_shell(template: &Template) -> Result<()> {
    let status = prober(template)?.r_eval("os.system('exit 7')")?;
    ensure!(
        status == Value::Int(7 << 8),
        "it did not start; see whether SELinux refuses `execmod` to the supervisor"
    );
    Ok(())
}

fn notes_from_a_cell(template: &Template) -> Vec<String> {
    let ask = |probe: &str| prober(template).ok()?.r_eval(probe).ok();
    let texts =
        |probe: &str| ask(probe).and_then(|list| list.into_serde::<Vec<String>>().ok()).unwrap_or_default();
    let secrets = advice::secrets(texts("names_in_executable()").iter().map(String::as_str));
    let of_hosts = texts(&format!("notes_on_hosts({})", json!(template.policy().ok_hosts())));
    let copies_files = ask("shares_files_with_subcells()") == Some(Value::Bool(false));
    secrets.into_iter().chain(copies_files.then(|| advice::NO_PIDFD_GETFD.into())).chain(of_hosts).collect()
}

fn check_status(cell: &Cell) -> Result<()> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", cell.id()))?;
    for expected in ["Seccomp:\t2", "NoNewPrivs:\t1", "CapPrm:\t0000000000000000"] {
        ensure!(status.lines().any(|line| line == expected), "its status lacks {expected}");
    }
    Ok(())
}

fn try_limits(template: &Template, listed_port: Option<u16>, report: &mut Report) {
    let amounts = [
        (Limit::Cpu, json!("100ms")),
        (Limit::Wall, json!("100ms")),
        (Limit::Memory, json!("16MiB")),
        (Limit::Output, json!("1KiB")),
        (Limit::Disk, json!("64KiB")),
        (Limit::Threads, json!(1)),
        (Limit::Processes, json!(1)),
    ];
    let of_hosts = [(Limit::Network, json!("1KiB")), (Limit::Connections, json!(1))];
    for (limit, amount) in amounts.into_iter().chain(of_hosts.into_iter().filter(|_| listed_port.is_some())) {
        let pass = || -> Result<()> {
            let mut cell = prober(template)?;
            cell.lower_limits(cell.limits().lowered(&json!({ limit.key(): amount }))?)?;
            cell.expose("LISTED_PORT", i64::from(listed_port.unwrap_or(0)))?;
            let outcome = cell.run(format!("pass_{limit}()"))?;
            let ending = outcome.error.map_or("it ran to its end".into(), |error| error.to_string());
            ensure!(outcome.limit == Some(limit), "the probe was not stopped by it: {ending}");
            Ok(())
        };
        report.check(format_args!("the `{limit}` limit holds"), pass());
    }
}
