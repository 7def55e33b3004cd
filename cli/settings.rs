//! `--set KEY=VALUE`: one key of the config, stated on the command line.

use anyhow::{Context, Result, bail};
use clap::{Arg, ArgAction, ArgMatches, Command};
use padded_cell::{PolicyBuilder, printable};
use serde_json::Value;

const NAME: &str = "set";

/// Of a global option, clap would keep only the values on one side of a command's name.
pub fn add_to(command: Command) -> Command {
    let option = Arg::new(NAME)
        .long(NAME)
        .value_name("KEY=VALUE")
        .action(ArgAction::Append)
        .help("Set a key of the config, as in --set limits.cpu=2s or --set 'ok_path=[\"lib\"]'");
    command.arg(&option).mut_subcommands(|command| command.arg(&option))
}

pub fn given(matches: &ArgMatches) -> Vec<String> {
    let both = [matches].into_iter().chain(matches.subcommand().map(|(_, matches)| matches));
    both.flat_map(|matches| matches.get_many::<String>(NAME).into_iter().flatten().cloned()).collect()
}

pub fn apply(builder: PolicyBuilder, setting: &str) -> Result<PolicyBuilder> {
    read(builder, setting).with_context(|| format!("--set {}", printable(setting)))
}

/// The value is TOML, but text needs no quotes, which a shell would take away.
fn read(builder: PolicyBuilder, setting: &str) -> Result<PolicyBuilder> {
    let (key, text) = setting.split_once('=').context("expected KEY=VALUE, such as limits.cpu=2s")?;
    // A table holds no further tables, and a variable's name may have dots.
    let nest = |value| key.trim().splitn(2, '.').collect::<Vec<_>>().into_iter().rfold(value, table);
    let as_text = || builder.clone().settings(&nest(text.into()));
    match text.trim().parse::<toml::Value>() {
        Ok(toml::Value::Datetime(_)) => Ok(as_text()?),
        Ok(value) => {
            // JSON would turn `inf` into null, which says nothing.
            let json = Some(serde_json::to_value(&value)?).filter(|json| !json.is_null());
            let typed = builder.clone().settings(&nest(json.unwrap_or(text.into())));
            let may_be_text =
                !value.is_str() && (key.starts_with("env.") || !value.is_array() && !value.is_table());
            Ok(typed.or_else(|error| if may_be_text { as_text().or(Err(error)) } else { Err(error) })?)
        }
        Err(error) if text.starts_with(['[', '{']) && !key.starts_with("env.") => {
            bail!(
                "not valid TOML: {}; quote it for the shell, as in --set 'ok_path=[\"lib\"]'",
                error.message()
            )
        }
        Err(_) => Ok(as_text()?),
    }
}

fn table(value: Value, key: &str) -> Value {
    Value::Object([(key.to_owned(), value)].into_iter().collect())
}
