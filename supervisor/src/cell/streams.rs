//! A cell's standard streams. Output always goes through pipes, and no cell holds the host's terminal.

use std::io::{self, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::panic::{AssertUnwindSafe, catch_unwind};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags};
use nix::sys::stat::{FileStat, fstat};
use nix::unistd;

use super::host_file::HostFile;
use super::stdin::Feed;
use crate::ground::display::MimeBundle;
use crate::ground::outcome::{Output, Stream};
use crate::ground::print_page::PrintPage;
use crate::tenant::Tenant;

/// What a pipe holds on most machines.
const PIECE: usize = 64 * 1024;

type Receiver = Box<dyn FnMut(Stream, &[u8]) + Send>;

/// Where the current call's output goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Sink {
    /// To the receiver if there is one, and otherwise kept.
    #[default]
    Default,
    /// Kept, and to the receiver as well.
    Outcome,
    Host,
}

#[derive(Default)]
pub(super) struct Streams {
    pipes: [Option<OwnedFd>; 2],
    pub kept: Output,
    /// `None` outside a notebook's run.
    pub displays: Option<Vec<MimeBundle>>,
    pub sink: Sink,
    pub receiver: Option<Receiver>,
    pub feed: Option<Feed>,
    pub host_file: Option<HostFile>,
    printed: u64,
    pub ran_out_of_memory: bool,
    /// The signal that the cell died of.
    pub signal: i32,
}

impl Streams {
    /// With the cell's ends of its two pipes.
    pub fn new() -> nix::Result<(Self, [OwnedFd; 2])> {
        let pipe = || {
            let (reader, writer) = unistd::pipe2(OFlag::O_CLOEXEC)?;
            fcntl(&reader, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).map(|_| (reader, writer))
        };
        let (stdout, stderr) = (pipe()?, pipe()?);
        Ok((Self { pipes: [Some(stdout.0), Some(stderr.0)], ..Self::default() }, [stdout.1, stderr.1]))
    }

    pub fn start_call(&mut self) {
        self.printed = (self.kept.stdout.len() + self.kept.stderr.len()) as u64;
    }

    /// For a recovered cell, which has the same pipes for output.
    pub fn start_afresh(&mut self) {
        (self.feed, self.host_file, self.ran_out_of_memory, self.signal) = (None, None, false, 0);
    }

    pub fn is_output(&self, file: &FileStat) -> bool {
        let is_it =
            |pipe| fstat(pipe).is_ok_and(|pipe| (pipe.st_dev, pipe.st_ino) == (file.st_dev, file.st_ino));
        self.pipes.iter().flatten().any(is_it)
    }

    /// Says whether the output is still within the limit. A display that is past it is dropped.
    pub fn add_display(&mut self, display: MimeBundle, limit: u64) -> bool {
        self.printed += display.weight();
        if let Some(displays) = self.displays.as_mut().filter(|_| self.printed <= limit) {
            displays.push(display);
        }
        self.printed <= limit
    }

    pub fn interests(&self) -> [Option<PollFd<'_>>; 3] {
        let [stdout, stderr] =
            self.pipes.each_ref().map(|pipe| Some(PollFd::new(pipe.as_ref()?.as_fd(), PollFlags::POLLIN)));
        [stdout, stderr, self.feed.as_ref().and_then(Feed::interest)]
    }

    pub fn has_output(&self) -> bool {
        !(self.kept.stdout.is_empty() && self.kept.stderr.is_empty())
    }

    pub fn is_passing_on(&self) -> bool {
        self.sink == Sink::Host || self.receiver.is_some()
    }

    pub fn is_at_prompt(&self) -> bool {
        self.feed.as_ref().is_some_and(Feed::is_at_prompt)
    }

    pub fn watch_input(&mut self, cell: &Tenant) {
        self.feed.iter_mut().for_each(|feed| feed.watch(cell));
    }

    pub fn move_input(&mut self) {
        self.feed.iter_mut().for_each(Feed::move_on);
    }

    /// Says whether the output is still within the limit. What is past it is dropped.
    pub fn move_output(&mut self, ready: [bool; 2], limit: u64) -> bool {
        for (index, stream) in [Stream::Stdout, Stream::Stderr].into_iter().enumerate() {
            if ready[index] && self.move_piece(index, stream, limit) == PIECE {
                // With large pages a pipe holds more, and all that came before an answer must be taken.
                let size =
                    self.pipes[index].as_ref().and_then(|pipe| fcntl(pipe, FcntlArg::F_GETPIPE_SZ).ok());
                (1..(size.unwrap_or(0) as usize).div_ceil(PIECE))
                    .all(|_| self.move_piece(index, stream, limit) == PIECE);
            }
        }
        self.printed <= limit
    }

    /// Like [`move_output`](Self::move_output), for what waits in the cell's own buffer.
    pub fn move_buffered(&mut self, page: &PrintPage, limit: u64) -> bool {
        if let Some(bytes) = page.take(|| _ = self.move_output([true, false], limit))
            && self.deliver_within(Stream::Stdout, &bytes, limit).is_err()
        {
            self.pipes[0] = None;
        }
        self.printed <= limit
    }

    pub fn stdout_inode(&self) -> u64 {
        self.pipes[0].as_ref().and_then(|pipe| fstat(pipe).ok()).map_or(0, |pipe| pipe.st_ino)
    }

    /// Gives the number of bytes that it read.
    fn move_piece(&mut self, index: usize, stream: Stream, limit: u64) -> usize {
        let (Some(pipe), mut buffer) = (&self.pipes[index], [0; PIECE]) else { return 0 };
        let read = unistd::read(pipe, &mut buffer);
        let is_open = match read {
            Err(Errno::EAGAIN | Errno::EINTR) => true,
            Ok(0) | Err(_) => false,
            Ok(count) => self.deliver_within(stream, &buffer[..count], limit).is_ok(),
        };
        // If the host's own stream has closed, the cell gets the broken pipe that Python would.
        self.pipes[index].take_if(|_| !is_open);
        read.unwrap_or(0)
    }

    fn deliver_within(&mut self, stream: Stream, bytes: &[u8], limit: u64) -> io::Result<()> {
        let allowed = limit.saturating_sub(self.printed).min(bytes.len() as u64) as usize;
        self.printed += bytes.len() as u64;
        let bytes = &bytes[..allowed];
        if stream == Stream::Stderr {
            self.ran_out_of_memory |= String::from_utf8_lossy(bytes).contains("memory allocation of ");
        }
        match (self.sink, stream) {
            (Sink::Host, Stream::Stdout) => {
                return io::stdout().write_all(bytes).and_then(|()| io::stdout().flush());
            }
            (Sink::Host, Stream::Stderr) => return io::stderr().write_all(bytes),
            (Sink::Default, _) if self.receiver.is_some() => {}
            (_, Stream::Stdout) => self.kept.stdout.extend_from_slice(bytes),
            (_, Stream::Stderr) => self.kept.stderr.extend_from_slice(bytes),
        }
        if let Some(receiver) = self.receiver.as_mut().filter(|_| !bytes.is_empty()) {
            let _ = catch_unwind(AssertUnwindSafe(|| receiver(stream, bytes)));
        }
        Ok(())
    }
}
