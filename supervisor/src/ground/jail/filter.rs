//! Turns the table into a BPF program, and finds the row of a notified call.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};
use syscalls::Sysno;

use super::syscalls::{Arg, Row, Rule, TABLE, UNLISTED};

static ROWS: LazyLock<HashMap<Sysno, &'static Row>> = LazyLock::new(|| {
    let names: HashMap<&str, Sysno> = Sysno::iter().map(|call| (call.name(), call)).collect();
    let calls = |row: &'static Row| row.names.split_whitespace().map(move |name| (name, row));
    TABLE.iter().flat_map(calls).filter_map(|(name, row)| Some((*names.get(name)?, row))).collect()
});

/// The name of a call, if it has one, and its row.
pub(crate) fn look_up(number: i32) -> (Option<&'static str>, &'static Row) {
    let call = usize::try_from(number).ok().and_then(Sysno::new);
    (call.map(|call| call.name()), call.and_then(|call| ROWS.get(&call).copied()).unwrap_or(&UNLISTED))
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

pub(super) fn compile() -> Result<BpfProgram, BackendError> {
    let mut rules = BTreeMap::new();
    for (call, row) in ROWS.iter() {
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
