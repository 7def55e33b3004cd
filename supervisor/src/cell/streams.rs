//! A cell's standard streams. Output always goes through pipes, and no cell holds the host's terminal.

use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::stat::{FileStat, fstat};
use nix::unistd;

use super::background::Background;
use super::host_file::HostFile;
use super::host_output::HostOutput;
use super::stdin::Feed;
use super::untaken::drop_oldest;
use crate::ground::descriptors::{check_room, timeout};
use crate::ground::display::MimeBundle;
use crate::ground::outcome::{Output, Stream};
use crate::ground::print_page::PrintPage;
use crate::tenant::Tenant;

/// What a pipe holds on most machines.
const PIECE: usize = 64 * 1024;

/// The cell's own standard output and error come first among the pipes, and then those of a running command.
pub(super) const PIPES: usize = 4;
const COMMANDS_FIRST: usize = 2;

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
    pipes: [Option<OwnedFd>; PIPES],
    /// While it does, what comes down the cell's own pipes is [`Background`].
    runs_command: bool,
    /// Whether the cell has been told to send standard error down the pipe of standard output.
    pub is_joined: bool,
    pub background: Background,
    pub host_output: HostOutput,
    pub kept: Output,
    /// `None` outside a notebook's run.
    pub displays: Option<Vec<MimeBundle>>,
    pub sink: Sink,
    pub receiver: Option<Receiver>,
    pub feed: Option<Feed>,
    pub host_file: Option<HostFile>,
    pub printed: u64,
    pub ran_out_of_memory: bool,
    /// The signal that the cell died of.
    pub signal: i32,
}

/// What a run puts aside of the command that it is nested in.
pub(super) struct Outer(bool, [Option<OwnedFd>; 2]);

/// Our ends of a pipe for standard output and one for standard error, and the cell's ends.
fn new_pipes() -> nix::Result<([OwnedFd; 2], [OwnedFd; 2])> {
    let pipe = || {
        let (reader, writer) = unistd::pipe2(OFlag::O_CLOEXEC)?;
        fcntl(&reader, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).map(|_| (reader, writer))
    };
    let (stdout, stderr) = (pipe()?, pipe()?);
    Ok(([stdout.0, stderr.0], [stdout.1, stderr.1]))
}

impl Streams {
    /// With the cell's ends of its two pipes.
    pub fn new() -> nix::Result<(Self, [OwnedFd; 2])> {
        let ([stdout, stderr], writers) = new_pipes()?;
        Ok((Self { pipes: [Some(stdout), Some(stderr), None, None], ..Self::default() }, writers))
    }

    /// For a new process, whose ends this gives.
    pub fn renew_pipes(&mut self) -> nix::Result<[OwnedFd; 2]> {
        let (readers, writers) = new_pipes()?;
        self.pipes[..COMMANDS_FIRST].swap_with_slice(&mut readers.map(Some));
        Ok(writers)
    }

    pub fn start_run(&mut self, is_command: bool) -> Outer {
        let [_, _, stdout, stderr] = &mut self.pipes;
        Outer(std::mem::replace(&mut self.runs_command, is_command), [stdout.take(), stderr.take()])
    }

    /// Gives the ends that the command is to have.
    pub fn open_commands_pipes(&mut self) -> nix::Result<[File; 2]> {
        let ([stdout, stderr], writers) = new_pipes()?;
        self.pipes[COMMANDS_FIRST..].swap_with_slice(&mut [Some(stdout), Some(stderr)]);
        Ok(writers.map(File::from))
    }

    /// Whether some process can still write to the command's pipes.
    pub fn has_commands_pipe(&self) -> bool {
        self.pipes[COMMANDS_FIRST..].iter().any(Option::is_some)
    }

    /// Gives what has been printed in the background.
    pub fn end_run(&mut self, Outer(runs_command, mut pipes): Outer, limit: u64) -> Vec<u8> {
        self.background.read(limit);
        self.runs_command = runs_command;
        self.pipes[COMMANDS_FIRST..].swap_with_slice(&mut pipes);
        // The host's last descriptors are not for a cell to keep.
        let left = pipes.into_iter().flatten().filter(|pipe| check_room(pipe).is_ok());
        left.for_each(|pipe| self.background.adopt(pipe));
        std::mem::take(&mut self.background.printed)
    }

    pub fn start_call(&mut self) {
        self.printed = 0;
    }

    /// For a cell that has a new process.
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

    fn output_interests(&self) -> [Option<PollFd<'_>>; PIPES] {
        self.pipes.each_ref().map(|pipe| Some(PollFd::new(pipe.as_ref()?.as_fd(), PollFlags::POLLIN)))
    }

    /// Those of the pipes, and last that of standard input.
    pub fn interests(&self) -> [Option<PollFd<'_>>; PIPES + 1] {
        let [stdout, stderr, commands_stdout, commands_stderr] = self.output_interests();
        [stdout, stderr, commands_stdout, commands_stderr, self.feed.as_ref().and_then(Feed::interest)]
    }

    pub fn wait_for_output(&self, longest: Duration) {
        let _ = poll(&mut Vec::from_iter(self.output_interests().into_iter().flatten()), timeout(longest));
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
    pub fn move_output(&mut self, ready: [bool; PIPES], limit: u64) -> bool {
        for index in (0..PIPES).filter(|&index| ready[index]) {
            if self.move_piece(index, limit) == PIECE {
                // With large pages a pipe holds more, and all that came before an answer must be taken.
                let size =
                    self.pipes[index].as_ref().and_then(|pipe| fcntl(pipe, FcntlArg::F_GETPIPE_SZ).ok());
                (1..(size.unwrap_or(0) as usize).div_ceil(PIECE))
                    .all(|_| self.move_piece(index, limit) == PIECE);
            }
        }
        self.printed <= limit
    }

    /// Like [`move_output`](Self::move_output), for what waits in the cell's own buffer.
    pub fn move_buffered(&mut self, page: &PrintPage, limit: u64) -> bool {
        if let Some(bytes) = page.take(|| _ = self.move_output([true, false, false, false], limit))
            && !self.deliver_within(0, &bytes, limit)
        {
            self.pipes[0] = None;
        }
        self.printed <= limit
    }

    /// Of one of the cell's own pipes.
    pub fn inode(&self, stream: Stream) -> u64 {
        self.pipes[stream as usize].as_ref().and_then(|pipe| fstat(pipe).ok()).map_or(0, |pipe| pipe.st_ino)
    }

    /// Gives the number of bytes that it read.
    fn move_piece(&mut self, index: usize, limit: u64) -> usize {
        let Some(pipe) = &self.pipes[index] else { return 0 };
        let mut buffer = [0; PIECE];
        let read = unistd::read(pipe, &mut buffer);
        let is_open = match read {
            Err(Errno::EAGAIN | Errno::EINTR) => true,
            Ok(0) | Err(_) => false,
            Ok(count) => self.deliver_within(index, &buffer[..count], limit),
        };
        // If the host's own stream has closed, the cell gets the broken pipe that Python would.
        self.pipes[index].take_if(|_| !is_open);
        read.unwrap_or(0)
    }

    /// Says whether there is still a reader for that pipe's bytes.
    fn deliver_within(&mut self, index: usize, bytes: &[u8], limit: u64) -> bool {
        let stream = if index.is_multiple_of(2) { Stream::Stdout } else { Stream::Stderr };
        // All that is kept is from earlier calls until this one has printed something.
        if self.printed == 0 {
            drop_oldest(&mut self.kept, limit);
        }
        let allowed = limit.saturating_sub(self.printed).min(bytes.len() as u64) as usize;
        self.printed += bytes.len() as u64;
        let bytes = &bytes[..allowed];
        if index < COMMANDS_FIRST && (stream == Stream::Stderr || self.is_joined) {
            self.ran_out_of_memory |= String::from_utf8_lossy(bytes).contains("memory allocation of ");
        }
        match (self.sink, stream) {
            _ if self.runs_command && index < COMMANDS_FIRST => {
                self.background.printed.extend_from_slice(bytes);
                return true;
            }
            (Sink::Host, _) => return self.host_output.write(stream, bytes),
            (Sink::Default, _) if self.receiver.is_some() => {}
            (_, Stream::Stdout) => self.kept.stdout.extend_from_slice(bytes),
            (_, Stream::Stderr) => self.kept.stderr.extend_from_slice(bytes),
        }
        if let Some(receiver) = self.receiver.as_mut().filter(|_| !bytes.is_empty()) {
            let _ = catch_unwind(AssertUnwindSafe(|| receiver(stream, bytes)));
        }
        true
    }
}
