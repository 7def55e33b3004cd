//! An empty string that a cell cannot change, for `execveat`.
//!
//! The kernel reads that call's path only after the supervisor has let it through. Any other memory could by then
//! hold a path of the host's, and the error would tell whether it exists. So the path must lie in a read-only page
//! of the first MiB, where a filter refuses every call that could change, move or replace a mapping.

use std::collections::BTreeMap;

use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};

/// `exec.c` maps the page here.
pub(crate) const ADDRESS: u64 = 0x8_0000;
const GUARDED: u64 = 1 << 20;
/// The kernel may take the top byte of an address for a tag, and ignore it.
const ABOVE_GUARDED: u64 = (u64::MAX >> 8) & !(GUARDED - 1);

/// A range only reaches upwards from its start, so the start is all that need be looked at.
pub(super) fn guard() -> Result<BpfProgram, BackendError> {
    let is_low = |index| {
        SeccompCondition::new(index, SeccompCmpArgLen::Qword, SeccompCmpOp::MaskedEq(ABOVE_GUARDED), 0)
    };
    let has_flag = |flag: i32| {
        SeccompCondition::new(3, SeccompCmpArgLen::Dword, SeccompCmpOp::MaskedEq(flag as u64), flag as u64)
    };
    let starts_low = SeccompRule::new(vec![is_low(0)?])?;
    let rules = BTreeMap::from([
        (libc::SYS_munmap, vec![starts_low.clone()]),
        (libc::SYS_mprotect, vec![starts_low.clone()]),
        (
            libc::SYS_mremap,
            vec![starts_low, SeccompRule::new(vec![is_low(4)?, has_flag(libc::MREMAP_FIXED)?])?],
        ),
        (libc::SYS_mmap, vec![SeccompRule::new(vec![is_low(0)?, has_flag(libc::MAP_FIXED)?])?]),
    ]);
    let refusal = SeccompAction::Errno(libc::EINVAL as u32);
    SeccompFilter::new(rules, SeccompAction::Allow, refusal, std::env::consts::ARCH.try_into()?)?.try_into()
}

/// Whether a process's `smaps` starts with such a page. A cell may have put anything there first.
pub(crate) fn is_fixed(smaps: &str) -> bool {
    let fields: Vec<&str> = smaps.lines().next().unwrap_or_default().split_whitespace().collect();
    let [range, "r--p", _, "00:00", "0"] = fields[..] else { return false };
    let bounds: Vec<u64> = range.split('-').filter_map(|bound| u64::from_str_radix(bound, 16).ok()).collect();
    let flags = smaps.lines().find_map(|line| line.strip_prefix("VmFlags:"));
    // A stack is the one mapping that `mprotect` follows downwards.
    matches!(bounds[..], [ADDRESS, end] if end < GUARDED) && flags.is_some_and(|flags| !flags.contains(" gd"))
}

#[cfg(test)]
mod tests {
    use super::is_fixed;

    #[test]
    fn only_a_private_read_only_page_of_no_file_will_do() {
        let smaps = |head: &str, flags: &str| {
            format!("{head} \nSize: 4 kB\nVmFlags: {flags} \n00400000-00401000 r--p")
        };
        assert!(is_fixed(&smaps("00080000-00081000 r--p 00000000 00:00 0", "rd mr mw me")));
        for (head, flags) in [
            ("00080000-00081000 rw-p 00000000 00:00 0", "rd wr mr mw me"),
            ("00080000-00081000 r--s 00000000 00:01 7 /dev/zero (deleted)", "rd sh"),
            ("00080000-00081000 r--p 00000000 fe:00 7 /tmp/file", "rd mr mw me"),
            ("00080000-00101000 r--p 00000000 00:00 0", "rd mr mw me"),
            ("00070000-00071000 r--p 00000000 00:00 0", "rd mr mw me"),
            ("00080000-00081000 r--p 00000000 00:00 0", "rd mr mw me gd ac"),
        ] {
            assert!(!is_fixed(&smaps(head, flags)), "{head} {flags}");
        }
        assert!(!is_fixed("00080000-00081000 r--p 00000000 00:00 0\nSize: 4 kB"));
    }
}
