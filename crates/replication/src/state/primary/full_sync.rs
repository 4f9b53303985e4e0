//! One snapshot for all the replicas that wait for one.

use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use ochre_config::Config;
use ochre_disk::FileCursor;
use ochre_persistence::snapshot::Feed;
use ochre_rdb::Writer;
use ochre_storage::memory::{self, aside_bytes};
use ochre_system::{Moment, System};

use super::feed::Outbox;
use super::pipe::{CHUNK, Inlet, pipe};
use super::{Phase, Replica, Request, Wanted};
use crate::state::fresh_id;
use crate::state::host::{Host, Node};
use crate::{Answer, Framing};

/// Once writes have displaced this much that a slow replica has yet to take, the snapshot hurries.
/// Otherwise writers would soon have to wait for that replica.
const HURRY_FROM: usize = 16 << 20;
const FULL_PIPE_PAUSE: Duration = Duration::from_micros(500);

/// Replicas of one kind can share a snapshot.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Kind {
    diskless: bool,
    has_keys: bool,
}

impl Kind {
    fn of(Replica { introduction, .. }: &Replica, config: &Config) -> Self {
        Self {
            diskless: config.repl_diskless_sync && introduction.takes_marks,
            has_keys: introduction.wanted != Wanted::Functions,
        }
    }
}

/// Returns when a snapshot that is being delayed is due.
#[inline]
pub(crate) fn start_full_sync(host: &mut impl Host) -> Option<Moment> {
    if host.node().state.replicas.iter().all(Replica::is_online) {
        return None;
    }
    let (files, Node { state, config, now, .. }) = (host.files(), host.node());
    if config.repl_spill_limit > 0 && files.buffered > HURRY_FROM {
        state.hurry_snapshot();
    }
    let waiting = state.replicas.iter().filter(|replica| replica.phase == Phase::Waiting);
    let first = waiting.clone().next().filter(|_| files.can_snapshot)?;
    let kind = Kind::of(first, config);
    let due = first.attached_at + Duration::from_secs(config.repl_diskless_sync_delay);
    let are_enough = (1..=waiting.count()).contains(&config.repl_diskless_sync_max_replicas);
    if kind.diskless && !are_enough && now < due {
        return Some(due);
    }
    // The replicas' pipes break, which closes them.
    if let Err(error) = start(kind, host) {
        tracing::warn!("Cannot start a full sync: {error}");
    }
    None
}

fn start(kind: Kind, host: &mut impl Host) -> io::Result<()> {
    let (mut preamble, options) = host.snapshot_format();
    let Node { state, db, config, .. } = host.node();
    db.log.commit();
    state.add_place(&mut preamble, db);
    db.log.restate_database();
    let position = state.ledger.position().ok_or(ErrorKind::NotFound)?;
    let mut inlets = Vec::new();
    let is_chosen = |it: &&mut Replica| it.phase == Phase::Waiting && Kind::of(it, config) == kind;
    for replica in state.replicas.attached.iter_mut().filter(is_chosen) {
        let (inlet, prelude) = pipe(&state.system);
        inlets.push(inlet);
        let outbox = &mut replica.outbox;
        if replica.introduction.wanted == Wanted::SnapshotAndStream {
            *outbox = Outbox::from(position.offset);
        }
        outbox.answer = (replica.request != Request::Sync).then_some(Answer::Full(position));
        (outbox.prelude, outbox.awaits_ack) = (Some(prelude), kind.diskless);
        replica.phase = Phase::Preparing;
    }
    let way = if kind.diskless { "without a file" } else { "through a file" };
    tracing::info!(
        replicas = inlets.len(),
        "Starting a full sync at offset {}, {way}",
        position.offset
    );
    state.replicas.hurry = Arc::default();
    let sink = Sink {
        inlets,
        hurry: state.replicas.hurry.clone(),
        folder: config.dir.clone(),
        file: None,
        system: state.system.clone(),
    };
    host.start_snapshot(move |feed: &mut Feed| {
        let write = |sink: &mut dyn Write| match kind.has_keys {
            true => feed.write_rdb(sink, &preamble, options),
            false => Writer::new(sink, &preamble, options)?.finish().map(drop),
        };
        if kind.diskless { sink.send_marked(write) } else { sink.send_sized(write) }
    })
}

/// Passes a snapshot to its replicas, at the pace of the slowest, or else to a file.
struct Sink {
    inlets: Vec<Inlet>,
    hurry: Arc<AtomicBool>,
    folder: PathBuf,
    file: Option<FileCursor>,
    system: System,
}

impl Sink {
    fn send_marked(
        mut self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let framing = Framing::Marked(*fresh_id(&self.system).as_bytes());
        self.write_all(&framing.header())?;
        self.write_in_chunks(write)?;
        self.write_all(framing.trailer())?;
        self.hand_over(Bytes::new())
    }

    fn send_sized(
        mut self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        self.switch_to_file()?;
        self.write_in_chunks(write)?;
        let header = Framing::Sized(self.file_size()).header();
        self.hand_over(header.into())
    }

    fn write_in_chunks(
        &mut self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut buffered = BufWriter::with_capacity(CHUNK, self);
        write(&mut buffered)?;
        buffered.flush()
    }

    fn switch_to_file(&mut self) -> io::Result<&mut FileCursor> {
        Ok(self.file.insert(FileCursor::new(&self.system.disk().scratch(&self.folder)?, 0)))
    }

    fn file_size(&self) -> u64 {
        self.file.as_ref().map_or(0, |file| file.at)
    }

    /// Lets each replica read the file at its own pace, while the next snapshot may start.
    fn hand_over(self, header: Bytes) -> io::Result<()> {
        let (size, file) = (self.file_size(), self.file.map(|cursor| cursor.file));
        self.inlets.into_iter().try_for_each(|inlet| {
            let (header, file) = (header.clone(), file.clone());
            inlet.fill_in_background(move |inlet| {
                let Some(file) = file else { return Ok(()) };
                if !header.is_empty() {
                    inlet.send(header)?;
                }
                memory::uncounted(|| {
                    let mut buffer = vec![0; CHUNK];
                    (0..size).step_by(CHUNK).try_for_each(|at| {
                        let part = &mut buffer[..(size - at).min(CHUNK as u64) as usize];
                        FileCursor::new(&file, at).read_exact(part)?;
                        inlet.send(aside_bytes(&*part))
                    })
                })
            })
        })
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(file) = &mut self.file {
            return file.write(bytes);
        }
        while self.inlets.iter().any(Inlet::is_full) {
            if self.hurry.load(Ordering::Relaxed) {
                tracing::info!(
                    "A replica is slower than the writes, so its snapshot goes on in a file"
                );
                return self.switch_to_file()?.write(bytes);
            }
            self.system.sleep(FULL_PIPE_PAUSE);
        }
        let chunk = aside_bytes(&bytes[..bytes.len().min(CHUNK)]);
        self.inlets.retain(|inlet| inlet.send(chunk.clone()).is_ok());
        if self.inlets.is_empty() {
            return Err(io::Error::other("its replicas have gone"));
        }
        Ok(chunk.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
