//! Bounds the output that earlier calls have kept and that nobody has taken.

use super::Cell;
use crate::ground::outcome::Output;

/// How far a cut moves on to reach the start of a line.
const LONGEST_LINE: usize = 4096;

impl Cell {
    /// Puts back what [`take_output`](Self::take_output) gave, and returns what has been kept since.
    pub fn swap_output(&mut self, earlier: Output) -> Output {
        std::mem::replace(&mut self.streams.kept, earlier)
    }
}

/// Drops the oldest output until about `limit` bytes are left. A stream that loses some begins with a line that
/// says how much.
pub(super) fn drop_oldest(output: &mut Output, limit: u64) {
    let limit = usize::try_from(limit).unwrap_or(usize::MAX);
    let Output { stdout, stderr, dropped: [from_stdout, from_stderr] } = output;
    // Without some slack every call would move all that is kept.
    if stdout.len() + stderr.len() <= limit.saturating_add(limit / 8) {
        return;
    }
    // A flood on one stream leaves the other its half.
    let share = |other: &[u8]| limit - other.len().min(limit / 2);
    let (for_stdout, for_stderr) = (share(stderr), share(stdout));
    shorten(stdout, from_stdout, for_stdout);
    shorten(stderr, from_stderr, for_stderr);
}

fn shorten(stream: &mut Vec<u8>, dropped: &mut u64, room: usize) {
    let start = notice(*dropped).len();
    let Some(cut) = stream.len().checked_sub(room).filter(|cut| *cut > start) else { return };
    let ahead = &stream[cut - 1..];
    let line = ahead.iter().take(LONGEST_LINE.min(room / 2)).position(|&byte| byte == b'\n');
    let character = || ahead[1..].iter().take(3).take_while(|&&byte| byte & 0xc0 == 0x80).count();
    let cut = cut + line.unwrap_or_else(character);
    *dropped += (cut - start) as u64;
    stream.splice(..cut, notice(*dropped).into_bytes());
}

fn notice(dropped: u64) -> String {
    match dropped {
        0 => String::new(),
        _ => {
            format!("[{dropped} bytes of earlier output were dropped, because they were not taken in time]\n")
        }
    }
}
