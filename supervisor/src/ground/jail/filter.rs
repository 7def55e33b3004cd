//! Turns the table into a BPF program, and finds the row of a notified call.

use std::collections::{BTreeMap, HashMap};
use std::sync::OnceLock;

use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};
use syscalls::Sysno;

use super::syscalls::{Arg, FOR_HOSTS, FOR_PROGRAMS, Row, Rule, TABLE, UNLISTED};

type Rows = HashMap<Sysno, &'static Row>;

/// Which rows a template's filter is made from, besides those of [`TABLE`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Table {
    pub has_programs: bool,
    pub has_hosts: bool,
}

/// Of two rows for one call, the later counts.
fn rows(table: impl Iterator<Item = &'static Row>) -> Rows {
    let names: HashMap<&str, Sysno> = Sysno::iter().map(|call| (call.name(), call)).collect();
    let calls = |row: &'static Row| row.names.split_whitespace().map(move |name| (name, row));
    table.flat_map(calls).filter_map(|(name, row)| Some((*names.get(name)?, row))).collect()
}

fn call(number: i32) -> Option<Sysno> {
    usize::try_from(number).ok().and_then(Sysno::new)
}

pub(crate) fn name_of(number: i32) -> Option<&'static str> {
    call(number).map(|call| call.name())
}

impl Table {
    fn rows(self) -> &'static Rows {
        static MADE: [[OnceLock<Rows>; 2]; 2] = [const { [const { OnceLock::new() }; 2] }; 2];
        let parts = [(true, TABLE), (self.has_programs, FOR_PROGRAMS), (self.has_hosts, FOR_HOSTS)];
        let make = || rows(parts.into_iter().filter(|(is_used, _)| *is_used).flat_map(|(_, rows)| rows));
        MADE[usize::from(self.has_programs)][usize::from(self.has_hosts)].get_or_init(make)
    }

    /// The name of a call, if it has one, and its row.
    pub fn look_up(self, number: i32) -> (Option<&'static str>, &'static Row) {
        (name_of(number), call(number).and_then(|call| self.rows().get(&call).copied()).unwrap_or(&UNLISTED))
    }
}

/// seccompiler's rules are alternatives, so a list of tests becomes every combination of their values.
fn alternatives(tests: &[Arg]) -> Result<Vec<SeccompRule>, BackendError> {
    let mut combinations = vec![Vec::new()];
    for test in tests {
        let mut longer = Vec::new();
        for &value in test.one_of {
            let operation = SeccompCmpOp::MaskedEq(test.mask.into());
            let condition =
                SeccompCondition::new(test.index, SeccompCmpArgLen::Dword, operation, (value as u32).into())?;
            longer
                .extend(combinations.iter().map(|start| [start, std::slice::from_ref(&condition)].concat()));
        }
        combinations = longer;
    }
    combinations.into_iter().map(SeccompRule::new).collect()
}

pub(super) fn compile(table: Table) -> Result<BpfProgram, BackendError> {
    let mut rules = BTreeMap::new();
    for (call, row) in table.rows() {
        match row.rule {
            Rule::Allow => rules.insert(call.id().into(), Vec::new()),
            Rule::AllowIf(tests, _) => rules.insert(call.id().into(), alternatives(tests)?),
            Rule::Serve | Rule::Probe(_) | Rule::Refuse(_) => None,
        };
    }
    // seccompiler has no action for notification, so tracing stands in for it.
    let placeholder = SeccompAction::Trace(0);
    let architecture = std::env::consts::ARCH.try_into()?;
    let mut program: BpfProgram =
        SeccompFilter::new(rules, placeholder, SeccompAction::Allow, architecture)?.try_into()?;
    for instruction in &mut program {
        if u32::from(instruction.code) == libc::BPF_RET | libc::BPF_K
            && instruction.k == libc::SECCOMP_RET_TRACE
        {
            instruction.k = libc::SECCOMP_RET_USER_NOTIF;
        }
    }
    Ok(program)
}
