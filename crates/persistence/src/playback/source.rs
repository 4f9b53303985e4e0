//! The job that reads, checks and parses the files, ahead of the executor that replays them.

use std::cell::Cell;
use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::Arc;

use bytes::BytesMut;
use ochre_protocol::{Limits, ProtocolError, Requests};
use ochre_rdb::load::{self, Loaded, Progress};
use ochre_storage::{Keyspace, Layout, memory};
use ochre_system::{Receiver, System};

use crate::aof::{Problem, Reader, Record, TornTail, open_file};

const BATCH_COMMANDS: usize = 512;
const BATCH_BYTES: usize = 1 << 20;
const QUEUED_STEPS: usize = 8;

pub(super) enum Step<P> {
    /// What follows comes from this file.
    File(PathBuf),
    Snapshot(Box<(Keyspace, Loaded)>),
    /// With the offset of each command.
    Commands(Box<Requests>, Vec<u64>),
    /// The files have the host's notes, and end at this place.
    Place(P),
    End(Option<TornTail>),
    Failure(Failure),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error(transparent)]
    Open(#[from] io::Error),
    #[error(transparent)]
    Base(#[from] load::Error),
    #[error(transparent)]
    Protocol(#[from] ProtocolError),
    #[error("the command at offset {0} cannot be parsed")]
    Unparsed(u64),
    /// With why the problem cannot be passed over, where it might have been.
    #[error("{0}{1}; `ochre-admin check-aof` says what can be done")]
    Damage(Problem, &'static str),
    #[error("the load was given up")]
    Unwanted,
}

pub(super) struct Source {
    pub(super) files: Vec<PathBuf>,
    pub(super) options: load::Options,
    pub(super) layout: Layout,
    pub(super) accepts_torn_tail: bool,
    pub(super) progress: Arc<Progress>,
    pub(super) system: System,
    pub(super) is_note: fn(&[u8]) -> bool,
    pub(super) has_seen_note: Cell<bool>,
}

impl Source {
    pub(super) fn start<P: Send + 'static>(
        self,
        last_place: fn(&System, &[PathBuf], Option<u64>) -> P,
    ) -> io::Result<Receiver<Step<P>>> {
        let (sender, steps) = self.system.bounded_channel(QUEUED_STEPS);
        self.system.clone().spawn("ochre-load", move || {
            let send = |step| {
                sender.send(step).map(|()| self.system.wake_executor()).or(Err(Failure::Unwanted))
            };
            let last = self.read_files(&send).map_or_else(Step::Failure, Step::End);
            if let Step::End(torn) = last
                && self.has_seen_note.get()
            {
                let whole = torn.map(|TornTail(whole)| whole);
                _ = send(Step::Place(last_place(&self.system, &self.files, whole)));
            }
            memory::publish();
            _ = send(last);
        })?;
        Ok(steps)
    }

    fn read_files<P>(
        &self,
        send: &impl Fn(Step<P>) -> Result<(), Failure>,
    ) -> Result<Option<TornTail>, Failure> {
        let disk = self.system.disk();
        for (index, path) in self.files.iter().enumerate() {
            send(Step::File(path.clone()))?;
            let (mut file, is_rdb) = open_file(&*disk, path)?;
            let (mut offset, mut ahead) = (0, Vec::new());
            if is_rdb && index == 0 {
                let mut keyspace = Keyspace::with_layout(self.layout);
                let options = load::Options { size: disk.size(path).ok(), ..self.options };
                let mut loaded =
                    load::load(&self.system, &mut file, &mut keyspace, options, &self.progress)?;
                (offset, ahead) = (loaded.bytes, std::mem::take(&mut loaded.surplus));
                memory::publish();
                send(Step::Snapshot(Box::new((keyspace, loaded))))?;
            }
            if let Some(problem) = self.read_commands(Reader::new(file, offset, ahead), send)? {
                return self.judge(problem, index).map(Some);
            }
        }
        Ok(None)
    }

    fn judge(&self, problem: Problem, index: usize) -> Result<TornTail, Failure> {
        let reason = match problem {
            Problem::Torn { .. } if index + 1 < self.files.len() => {
                ", and this is not the last file"
            }
            Problem::Torn { whole } if self.accepts_torn_tail => return Ok(TornTail(whole)),
            Problem::Torn { .. } => ", and aof-load-truncated is no",
            _ => "",
        };
        Err(Failure::Damage(problem, reason))
    }

    /// Passes on the commands up to the end of the file, or up to the problem that it returns.
    fn read_commands<P>(
        &self,
        mut reader: Reader<impl Read>,
        send: &impl Fn(Step<P>) -> Result<(), Failure>,
    ) -> Result<Option<Problem>, Failure> {
        loop {
            let (mut bytes, mut offsets, start) = (BytesMut::new(), Vec::new(), reader.offset());
            let end = loop {
                let offset = reader.offset();
                match reader.next_record() {
                    Ok(Some(Record::Command(command))) => bytes.extend_from_slice(command),
                    Ok(Some(Record::Annotation(line))) => {
                        self.has_seen_note.update(|seen| seen || (self.is_note)(line));
                        continue;
                    }
                    end => break Some(end.err()),
                }
                offsets.push(offset);
                if !self.options.key_delay.is_zero() {
                    self.system.sleep(self.options.key_delay);
                    break None;
                } else if offsets.len() >= BATCH_COMMANDS || bytes.len() >= BATCH_BYTES {
                    break None;
                }
            };
            let mut requests = Box::<Requests>::default();
            requests.parse(&mut bytes, Limits { max_bulk: usize::MAX, authenticated: true })?;
            if let Some(offset) = offsets.get(requests.len()) {
                return Err(Failure::Unparsed(*offset));
            }
            send(Step::Commands(requests, offsets))?;
            self.progress.advance(reader.offset() - start);
            if let Some(problem) = end {
                return Ok(problem);
            }
        }
    }
}
