//! Output that is not the current command's: it comes from jobs that earlier commands have left running.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;

use nix::errno::Errno;
use nix::unistd;

/// Two for each of the default number of `processes`. Past it, the oldest job's stream is closed.
const MAX_PIPES: usize = 32;

#[derive(Default)]
pub(super) struct Background {
    pipes: VecDeque<OwnedFd>,
    /// What the next outcome will hold.
    pub printed: Vec<u8>,
}

impl Background {
    /// Keeps reading the pipe of a command that has ended.
    pub fn adopt(&mut self, pipe: OwnedFd) {
        self.pipes.push_back(pipe);
        if self.pipes.len() > MAX_PIPES {
            self.pipes.pop_front();
        }
    }

    /// Once it holds `most` bytes, the jobs wait for the next outcome to take them.
    pub fn read(&mut self, most: u64) {
        let printed = &mut self.printed;
        self.pipes.retain(|pipe| {
            let mut buffer = [0; 64 * 1024];
            let room = most.saturating_sub(printed.len() as u64).clamp(0, buffer.len() as u64) as usize;
            match unistd::read(pipe, &mut buffer[..room]) {
                Ok(count) => {
                    printed.extend_from_slice(&buffer[..count]);
                    count > 0 || room == 0
                }
                Err(errno) => matches!(errno, Errno::EAGAIN | Errno::EINTR),
            }
        });
    }
}
