//! The thread that reads, checks and parses the files, ahead of the executor that replays them.

use std::cell::Cell;
use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::BytesMut;
use ochre_persistence::aof::{Problem, Reader, Record, TornTail, open_file};
use ochre_protocol::{Limits, Requests};
use ochre_rdb::load::{self, Loaded, Progress};
use ochre_replication::{Note, Place, Run};
use ochre_storage::{Keyspace, Layout, memory};
use ochre_system::{Receiver, Sender, System};

const BATCH_COMMANDS: usize = 512;
const BATCH_BYTES: usize = 1 << 20;
const QUEUED_STEPS: usize = 8;

pub(super) enum Step {
    /// What follows comes from this file.
    File(PathBuf),
    Snapshot(Box<(Keyspace, Loaded)>),
    /// With the offset of each command.
    Commands(Box<Requests>, Vec<u64>),
    /// The files have had a place in the replication stream, and end at this one.
    Place(Option<(Run, Place)>),
    End(Option<TornTail>),
    Failure(String),
}

pub(super) struct Source {
    pub(super) files: Vec<PathBuf>,
    pub(super) options: load::Options,
    pub(super) layout: Layout,
    pub(super) accepts_torn_tail: bool,
    pub(super) progress: Arc<Progress>,
    pub(super) system: System,
    pub(super) has_seen_trail: Cell<bool>,
}

/// The steps' sender, which fails once nobody listens.
struct Outlet<'a>(Sender<Step>, &'a System);

impl Outlet<'_> {
    fn send(&self, step: Step) -> Result<(), String> {
        self.0
            .send(step)
            .map(|()| self.1.wake_executor())
            .map_err(|_| "the load was given up".into())
    }
}

impl Source {
    pub(super) fn start(self) -> std::io::Result<Receiver<Step>> {
        let (sender, steps) = self.system.bounded_channel(QUEUED_STEPS);
        self.system.clone().spawn("ochre-load", move || {
            let outlet = Outlet(sender, &self.system);
            let last = self.read_files(&outlet).map_or_else(Step::Failure, Step::End);
            if let Step::End(torn) = last
                && self.has_seen_trail.get()
            {
                let whole = torn.map(|TornTail(whole)| whole);
                _ = outlet.send(Step::Place(ochre_replication::last_place(
                    &*self.system.disk(),
                    &self.files,
                    whole,
                )));
            }
            memory::publish();
            _ = outlet.send(last);
        })?;
        Ok(steps)
    }

    fn read_files(&self, outlet: &Outlet<'_>) -> Result<Option<TornTail>, String> {
        for (index, path) in self.files.iter().enumerate() {
            outlet.send(Step::File(path.clone()))?;
            let (mut file, is_rdb) =
                open_file(&*self.system.disk(), path).map_err(|error| error.to_string())?;
            let (mut offset, mut ahead) = (0, Vec::new());
            if is_rdb && index == 0 {
                let mut keyspace = Keyspace::with_layout(self.layout);
                let options =
                    load::Options { size: self.system.disk().size(path).ok(), ..self.options };
                let mut loaded =
                    load::load(&self.system, &mut file, &mut keyspace, options, &self.progress)
                        .map_err(|error| error.to_string())?;
                (offset, ahead) = (loaded.bytes, std::mem::take(&mut loaded.surplus));
                memory::publish();
                outlet.send(Step::Snapshot(Box::new((keyspace, loaded))))?;
            }
            match self.read_commands(Reader::new(file, offset, ahead), outlet)? {
                None => {}
                Some(problem) => return self.judge(&problem, index).map(Some),
            }
        }
        Ok(None)
    }

    fn judge(&self, problem: &Problem, index: usize) -> Result<TornTail, String> {
        const REPAIR: &str = "`ochre-admin check-aof` says what can be done";
        match problem {
            Problem::Torn { .. } if index + 1 < self.files.len() => {
                Err(format!("{problem}, and this is not the last file; {REPAIR}"))
            }
            Problem::Torn { whole } if self.accepts_torn_tail => Ok(TornTail(*whole)),
            Problem::Torn { .. } => {
                Err(format!("{problem}, and aof-load-truncated is no; {REPAIR}"))
            }
            _ => Err(format!("{problem}; {REPAIR}")),
        }
    }

    /// Passes on the commands up to the end of the file, or up to the problem that it returns.
    fn read_commands(
        &self,
        mut reader: Reader<impl Read>,
        outlet: &Outlet<'_>,
    ) -> Result<Option<Problem>, String> {
        loop {
            let (mut bytes, mut offsets, start) = (BytesMut::new(), Vec::new(), reader.offset());
            let end = loop {
                let offset = reader.offset();
                match reader.next_record() {
                    Ok(Some(Record::Command(command))) => bytes.extend_from_slice(command),
                    Ok(Some(Record::Annotation(line))) => {
                        self.has_seen_trail.update(|seen| seen || Note::is_one(line));
                        continue;
                    }
                    end => break Some(end.err()),
                }
                offsets.push(offset);
                let is_slow = !self.options.key_delay.is_zero();
                if is_slow {
                    self.system.sleep(self.options.key_delay);
                }
                if offsets.len() >= BATCH_COMMANDS || bytes.len() >= BATCH_BYTES || is_slow {
                    break None;
                }
            };
            let (mut requests, limits) =
                (Box::<Requests>::default(), Limits { max_bulk: usize::MAX, authenticated: true });
            requests.parse(&mut bytes, limits).map_err(|error| error.to_string())?;
            if let Some(offset) = offsets.get(requests.len()) {
                return Err(format!("the command at offset {offset} cannot be parsed"));
            }
            outlet.send(Step::Commands(requests, offsets))?;
            self.progress.advance(reader.offset() - start);
            if let Some(problem) = end {
                return Ok(problem);
            }
        }
    }
}
