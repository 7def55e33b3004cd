//! Connects a cell's standard streams for one call.

use padded_cell_hooks::Kind;

use super::Cell;
use super::host_file::HostFile;
use super::host_output::HostOutput;
use super::program::Streams;
use super::stdin::Feed;
use super::streams::Sink;
use crate::ground::descriptors::sealed_for_reading;
use crate::ground::error::{Context, Error};
use crate::ground::outcome::Stream;
use crate::ground::value::Value;

impl Cell {
    /// Connects the streams for the length of one command, which `work` gives.
    pub(super) fn with_streams(
        &mut self,
        streams: Streams,
        sink: Sink,
        joins: bool,
        work: impl FnOnce(&mut Self) -> Result<Value, Error>,
    ) -> Result<Value, Error> {
        self.connect_input(streams)?;
        // Two pipes cannot tell in which order they were written to.
        let joins = self.depth == 0 && (joins || sink == Sink::Host && HostOutput::is_one_file());
        if joins {
            self.join_streams(true)?;
        }
        let outer = self.streams.sink;
        // A callback prints to wherever the call around it does.
        self.streams.sink = if self.depth > 0 && sink == Sink::Default { outer } else { sink };
        let answer = work(self);
        self.streams.sink = outer;
        self.streams.host_file.iter_mut().for_each(HostFile::catch_up);
        if joins {
            // It fails only if the cell has ended.
            let _ = self.join_streams(false);
        }
        if sink == Sink::Host && outer != Sink::Host {
            self.streams.host_output.judge(answer)
        } else {
            answer
        }
    }

    fn join_streams(&mut self, joins: bool) -> Result<(), Error> {
        self.streams.is_joined = joins;
        let [stdout, stderr] =
            [Stream::Stdout, Stream::Stderr].map(|stream| self.streams.inode(stream).into());
        self.tell(Kind::JoinStreams, &Value::Tuple(vec![joins.into(), stdout, stderr]))
    }

    pub(super) fn connect_input(&mut self, streams: Streams) -> Result<(), Error> {
        let feed = self.streams.feed.take_if(|_| self.depth == 0 || !matches!(streams, Streams::Kept));
        let input = match (streams, feed) {
            (Streams::Kept, _) => None,
            (Streams::Given(bytes), _) => {
                self.streams.host_file = None;
                Some(sealed_for_reading(bytes.as_slice()).context("lay out a cell's input")?)
            }
            (Streams::HostInput | Streams::Host, _)
                if self.streams.host_file.as_ref().is_some_and(HostFile::is_current) =>
            {
                None
            }
            (Streams::HostInput | Streams::Host, _) if let Some((file, input)) = HostFile::new() => {
                self.streams.host_file = Some(file);
                Some(input)
            }
            (Streams::HostInput | Streams::Host, Some(mut feed)) if !feed.has_ended() => {
                feed.start_call();
                self.streams.feed = Some(feed);
                None
            }
            (Streams::HostInput | Streams::Host, _) => {
                let (feed, input) = Feed::new().context("make a cell's pipes")?;
                self.streams.feed = Some(feed);
                Some(input)
            }
        };
        if input.is_some() {
            self.tenant.swap_stream(0, input);
            self.tell(Kind::NewStdin, &Value::None)?;
        }
        Ok(())
    }
}
