//! What a cell has printed and not yet sent down its pipe. `native/prints.c` is the other end, and has the layout.

use std::fs::File;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use nix::sys::memfd::MFdFlags;

use super::descriptors::in_memory;
use super::sys::SharedWords;

#[derive(Debug)]
pub(crate) struct PrintPage(SharedWords);

impl PrintPage {
    /// With the file for the cell to map.
    pub fn new() -> nix::Result<(Self, File)> {
        let file = in_memory(MFdFlags::MFD_ALLOW_SEALING)?;
        Ok((Self(SharedWords::new(&file)?), file))
    }

    /// The cell uses the page only while its standard output is the pipe with this inode.
    pub fn name_pipe(&self, inode: impl FnOnce() -> u64) {
        let word = &self.0.get()[1];
        if word.load(Relaxed) == 0 {
            word.store(inode(), Relaxed);
        }
    }

    /// Takes what waits, unless the cell is printing just now. `empty_pipe` delivers what came before it.
    pub fn take(&self, empty_pipe: impl FnOnce()) -> Option<Vec<u8>> {
        let [word, _, text @ ..] = self.0.get();
        let state = word.load(SeqCst);
        let (length, taken) = (state as u16, (state >> 16) as u16);
        (taken < length).then(empty_pipe)?;
        let bytes = text.iter().flat_map(|word| word.load(Relaxed).to_ne_bytes());
        let bytes = bytes.take(length.into()).skip(taken.into()).collect();
        let all_taken = state & !0xffff_0000 | u64::from(length) << 16;
        word.compare_exchange(state, all_taken, SeqCst, SeqCst).ok().map(|_| bytes)
    }
}
