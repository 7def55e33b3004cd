//! Stand-ins for a host that is ours alone, and for one that lacks something.

use std::collections::BTreeMap;
use std::process::Command;
use std::thread;

use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter, SeccompRule,
};

use crate::common::*;
use crate::footprint::entries;

#[cfg(target_arch = "x86_64")]
pub const MKDIR: [i64; 2] = [libc::SYS_mkdir, libc::SYS_mkdirat];
#[cfg(not(target_arch = "x86_64"))]
pub const MKDIR: [i64; 1] = [libc::SYS_mkdirat];

/// Runs the calling test again in a process and a temporary folder of its own, which it must leave empty.
pub fn alone(test: impl FnOnce()) {
    alone_under(&["env"], test);
}

/// The same, under a command that runs its last arguments.
pub fn alone_under(starter: &[&str], test: impl FnOnce()) {
    const MARK: &str = "PADDED_CELL_TEST_IS_ALONE";
    if std::env::var_os(MARK).is_some() {
        return test();
    }
    let (temporary, mut again) = (folder(&[]), Command::new(starter[0]));
    again.args(&starter[1..]).arg(std::env::current_exe().unwrap());
    again.args(["--include-ignored", "--exact", thread::current().name().unwrap()]);
    let output = again.env(MARK, "1").env("TMPDIR", temporary.path()).output().unwrap();
    assert!(text(&output.stdout).contains(" 1 passed"), "{}{}", text(&output.stdout), text(&output.stderr));
    assert_eq!(entries(temporary.path()), [] as [std::path::PathBuf; 0]);
}

/// Runs `act` on a thread where these calls fail, as they do in every thread and process that it starts.
pub fn where_failing<T: Send>(calls: &[i64], errno: i32, act: impl FnOnce() -> T + Send) -> T {
    filtered(calls.iter().map(|call| (*call, Vec::new())).collect(), errno, act)
}

/// The same for one call, when the argument at an index has a value under a mask.
#[allow(dead_code)]
pub fn where_failing_with<T: Send>(
    call: i64,
    (index, mask, value): (u8, u64, u64),
    errno: i32,
    act: impl FnOnce() -> T + Send,
) -> T {
    let condition =
        SeccompCondition::new(index, SeccompCmpArgLen::Dword, SeccompCmpOp::MaskedEq(mask), value);
    filtered([(call, vec![SeccompRule::new(vec![condition.unwrap()]).unwrap()])].into(), errno, act)
}

fn filtered<T: Send>(
    rules: BTreeMap<i64, Vec<SeccompRule>>,
    errno: i32,
    act: impl FnOnce() -> T + Send,
) -> T {
    let (failure, architecture) =
        (SeccompAction::Errno(errno as u32), std::env::consts::ARCH.try_into().unwrap());
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, failure, architecture).unwrap();
    let program = BpfProgram::try_from(filter).unwrap();
    let filtered = || seccompiler::apply_filter(&program).map(|()| act()).unwrap();
    thread::scope(|scope| scope.spawn(filtered).join().unwrap())
}
