//! Passes a cell's output on to the host's own streams, and keeps a run from ending well if they did not take it.

use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::stat::fstat;

use crate::ground::descriptors::wait_until;
use crate::ground::error::Error;
use crate::ground::outcome::Stream;
use crate::ground::value::{Exception, Value};

/// The status of a `python` that cannot write its output.
const UNWRITTEN_EXIT: i32 = 120;
/// The status of a program that SIGPIPE has ended.
const UNREAD_EXIT: i32 = 128 + libc::SIGPIPE;

/// Why standard output and standard error have failed in the current call.
#[derive(Default)]
pub(super) struct HostOutput([Option<Errno>; 2]);

impl HostOutput {
    /// Whether both of the host's streams lead to one terminal, pipe or file, where their order shows.
    pub fn is_one_file() -> bool {
        let key = |fd: BorrowedFd<'_>| fstat(fd).ok().map(|file| (file.st_dev, file.st_ino));
        key(io::stdout().as_fd()).is_some_and(|stdout| key(io::stderr().as_fd()) == Some(stdout))
    }

    /// Says whether the stream still has a reader. After a failure the rest is dropped, so that there is no gap.
    pub fn write(&mut self, stream: Stream, bytes: &[u8]) -> bool {
        let failure = &mut self.0[stream as usize];
        if failure.is_none() {
            *failure = match stream {
                Stream::Stdout => write_whole(io::stdout().lock(), bytes).err(),
                Stream::Stderr => write_whole(io::stderr().lock(), bytes).err(),
            };
        }
        *failure != Some(Errno::EPIPE)
    }

    /// At the end of a call. A program that has failed by itself keeps its own error and status.
    pub fn judge(&mut self, answer: Result<Value, Error>) -> Result<Value, Error> {
        let (name, errno) = match std::mem::take(&mut self.0) {
            [Some(errno), _] => ("standard output", errno),
            [_, Some(errno)] => ("standard error", errno),
            _ => return answer,
        };
        let message = format!("[Errno {}] cannot write to {name}: {}", errno as i32, errno.desc());
        // A reader that has left, as `head` does, needs no word about it.
        let (traceback, status) = match errno {
            Errno::EPIPE => (String::new(), UNREAD_EXIT),
            _ => (format!("OSError: {message}\n"), UNWRITTEN_EXIT),
        };
        match answer {
            Err(Error::Python(mut error)) if error.exit_code.is_none_or(|code| code & 0xff != 0) => {
                error.traceback += &traceback;
                Err(Error::Python(error))
            }
            Ok(_) | Err(Error::Python(_) | Error::Exited(0)) => {
                let bases = ["OSError", "Exception", "BaseException"].map(String::from).into();
                let error = Exception::new("OSError", message);
                Err(Exception { traceback, bases, exit_code: Some(status), ..error }.into())
            }
            ended => ended,
        }
    }
}

/// Another process that shares the stream can have made it non-blocking.
fn write_whole(mut stream: impl Write + AsFd, mut bytes: &[u8]) -> nix::Result<()> {
    // What the host has printed comes first. If that cannot be written, the next write says why.
    let _ = stream.flush();
    while !bytes.is_empty() {
        match nix::unistd::write(&stream, bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(Errno::EINTR) => {}
            Err(Errno::EAGAIN) => {
                wait_until(stream.as_fd(), PollFlags::POLLOUT, Instant::now() + Duration::from_secs(1));
            }
            Err(errno) => return Err(errno),
        }
    }
    Ok(())
}
