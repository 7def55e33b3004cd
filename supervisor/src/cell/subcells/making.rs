//! Makes a subcell, under a policy narrowed from its parent's.

use std::sync::Arc;

use padded_cell_hooks::Kind;

use crate::cell::Cell;
use crate::ground::error::{Context, Error, Refusal, Trouble};
use crate::ground::policy::{Limit, Policy};
use crate::ground::value::{Exception, Value};
use crate::template;
use crate::tenant::{Link, Listing, Tenant, Terms, Topic};

/// How deep cells may nest. Each level is a few frames on the stack of the host's thread.
const MAX_NESTING: usize = 8;
const MAX_SETTINGS: usize = 256 << 10;
const MAX_OVERRIDES: usize = 4;

impl Cell {
    pub(super) fn make_subcell(&self, settings: &Value, overrides: Value) -> Result<Self, Exception> {
        let parent = &self.tenant;
        let made = self.narrowed(settings).and_then(|policy| {
            let mut overrides: Vec<Topic> = overrides.into_serde()?;
            overrides.truncate(MAX_OVERRIDES);
            overrides.shrink_to_fit();
            check_room(parent)?;
            // The step's name could hold a path of the host's.
            self.fork_subcell(policy, overrides).map_err(|error| match error {
                Error::Host { cause, .. } => Exception::new("OSError", format_args!("no subcell: {cause}")),
                other => other.into(),
            })
        });
        let refusal = made.as_ref().err().map(|error| Refusal::new(&error.message));
        parent.record("make", "a subcell", refusal.as_ref(), Listing::Listed);
        made
    }

    fn narrowed(&self, settings: &Value) -> Result<Policy, Exception> {
        let mut text = vec![0; MAX_SETTINGS];
        let mut rest = text.as_mut_slice();
        serde_json::to_writer(&mut rest, settings).map_err(|_| refused("the settings are past 256 KiB"))?;
        let length = MAX_SETTINGS - rest.len();
        let mut policy = self.policy().clone();
        policy.limits = self.limits();
        policy.narrowed(&serde_json::from_slice(&text[..length]).map_err(refused)?).map_err(refused)
    }

    fn fork_subcell(&self, policy: Policy, overrides: Vec<Topic>) -> Result<Self, Error> {
        let (parent, limits) = (&self.tenant, policy.limits);
        let layout =
            parent.terms.layout.narrowed(self.policy(), &policy).context("lay out a subcell's tree")?;
        let mut terms = Terms::new(policy, layout, parent.terms.audit.clone());
        terms.inherited_memory = parent.terms.inherited_memory.clone();
        let prepare = |tenant: &Arc<Tenant>| {
            tenant.set_link(Link::new(parent.clone(), tenant, overrides).context("make a socket")?);
            template::set_resource_limits(tenant.pid(), &limits).context("set resource limits")
        };
        let made = (self.template.spawn())
            .and_then(|process| Self::from_process(&process, Arc::new(terms), limits, prepare));
        let mut subcell = made.inspect_err(|error| {
            parent.note_trouble(Trouble::new("make a subcell", std::io::Error::other(error.to_string())));
        })?;
        parent.adopt(&subcell.tenant);
        subcell.tell(Kind::Configure, &configuration(&subcell.tenant))?;
        Ok(subcell)
    }
}

fn refused(why: impl std::fmt::Display) -> Exception {
    Exception::new("ValueError", why)
}

fn check_room(parent: &Tenant) -> Result<(), Exception> {
    let is_full = |tenant: &Tenant| tenant.count_subcells() >= tenant.limits().subcells as usize;
    let why = match parent.lineage().find(|tenant| is_full(tenant)) {
        Some(full) => format!("the cell has reached its `subcells` limit of {}", full.limits().subcells),
        None if parent.lineage().count() > MAX_NESTING => {
            format!("`subcells` nest at most {MAX_NESTING} deep")
        }
        None => return Ok(()),
    };
    parent.note_reached(Limit::Subcells);
    Err(Exception::new("LimitError", why))
}

/// A subcell's own lists, and those of each cell above it.
fn configuration(subcell: &Tenant) -> Value {
    let has_hooks = subcell.has_hooks()
        || subcell.lineage().filter_map(Tenant::link).any(|link| link.overrides(Topic::Import));
    Value::List(subcell.lineage().map(|tenant| template::configuration(&tenant.terms, has_hooks)).collect())
}

/// What the class attributes of `RExec` hold: the classic lists, as far as this policy has them.
pub(super) fn classic_lists(policy: &Policy) -> Result<Value, Exception> {
    let classic = policy.narrowed(&serde_json::json!({"profile": "classic"})).map_err(refused)?;
    let paths = classic.ok_path.iter().map(|entry| entry.written().to_string_lossy().into_owned());
    let lists = [
        ("ok_builtin_modules", classic.ok_builtin_modules.listed().into()),
        ("ok_posix_names", classic.ok_posix_names.listed().into()),
        ("ok_sys_names", classic.ok_sys_names.listed().into()),
        ("nok_builtin_names", Vec::from_iter(&classic.nok_builtin_names).into()),
        ("ok_file_types", Vec::from_iter(classic.ok_file_types.names()).into()),
        ("ok_path", Vec::from_iter(paths).into()),
    ];
    Ok(Value::Dict(lists.into_iter().map(|(key, list)| (key.into(), list)).collect()))
}
