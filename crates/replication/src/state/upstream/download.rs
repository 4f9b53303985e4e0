//! Turns the primary's snapshot into a keyspace, as it arrives or by way of a file.

use std::io::{self, BufReader, Read, Write};
use std::path::PathBuf;
use std::sync::atomic::Ordering;

use ochre_config::{Config, DisklessLoad};
use ochre_dataset::Dataset;
use ochre_disk::FileCursor;
use ochre_rdb::Problem;
use ochre_rdb::load::{self, Expired, Loaded, Options, Progress};
use ochre_storage::{Keyspace, Layout};
use ochre_system::{Moment, System};

use super::news::{Failure, Messenger, News};
use super::wire::{Line, read_line};
use crate::Framing;
use crate::state::SECOND;

const COPY_SIZE: usize = 256 * 1024;

pub(crate) struct Download {
    way: DisklessLoad,
    options: Options,
    layout: Layout,
    folder: PathBuf,
    has_keys: bool,
    system: System,
}

impl Download {
    pub(crate) fn new(options: Options, db: &Dataset, config: &Config, system: System) -> Self {
        let way = match config.repl_diskless_load {
            DisklessLoad::OnEmptyDb if db.is_empty() => DisklessLoad::FlushBeforeLoad,
            way => way,
        };
        // A size that the primary merely claims is no reason to allocate.
        let options = Options { expired: Expired::Keep, size: None, ..options };
        let (layout, folder) = (db.keyspace().layout(), config.dir.clone());
        Self { way, options, layout, folder, has_keys: !db.is_empty(), system }
    }

    /// The result's `surplus` is what was read of the stream.
    pub(crate) fn run(
        mut self,
        input: &mut BufReader<Line>,
        messenger: &Messenger,
    ) -> Result<(Keyspace, Loaded), Failure> {
        let header = read_line(input)?;
        let framing = Framing::parse(&header).ok_or_else(|| {
            Failure::Other(format!("it sent \"{}\" for a snapshot", header.escape_ascii()))
        })?;
        input.get_ref().signals.bytes_read.store(input.buffer().len() as u64, Ordering::Relaxed);
        messenger.tell(News::Transfer(framing));
        let make_room = |libraries| messenger.ask(|made| News::NeedsRoom { libraries, made });
        match self.way {
            DisklessLoad::Swapdb => self.load_from_link(input, framing),
            DisklessLoad::FlushBeforeLoad => {
                make_room(None)?;
                self.load_from_link(input, framing)
            }
            DisklessLoad::Disabled | DisklessLoad::OnEmptyDb => {
                let mut file = FileCursor::new(&self.system.disk().scratch(&self.folder)?, 0);
                self.options.size = Some(copy(input, framing, &mut file)?);
                file.at = 0;
                let mut source = Reassuring {
                    file,
                    line: input.get_mut(),
                    spoke_at: self.system.now(),
                    system: &self.system,
                };
                // A second pass costs less than old data that is dropped for nothing.
                let check = || load::check(&self.system, &mut source, self.layout, self.options);
                let checked = self.has_keys.then(check).transpose()?;
                make_room(checked.map(|loaded| loaded.preamble.libraries))?;
                source.file.at = 0;
                let (keyspace, loaded) = self.load(source)?;
                Ok((keyspace, Loaded { surplus: Vec::new(), ..loaded }))
            }
        }
    }

    fn load(&self, source: impl Read + Send) -> Result<(Keyspace, Loaded), Failure> {
        let mut keyspace = Keyspace::with_layout(self.layout);
        let loaded =
            load::load(&self.system, source, &mut keyspace, self.options, &Progress::default())?;
        Ok((keyspace, loaded))
    }

    fn load_from_link(
        &self,
        input: &mut BufReader<Line>,
        framing: Framing,
    ) -> Result<(Keyspace, Loaded), Failure> {
        let limit = if let Framing::Sized(size) = framing { size } else { u64::MAX };
        let (keyspace, mut loaded) = self.load(input.take(limit))?;
        let trailer = framing.trailer();
        let missing = trailer.len().saturating_sub(loaded.surplus.len());
        input.take(missing as u64).read_to_end(&mut loaded.surplus)?;
        if !loaded.surplus.starts_with(trailer) || trailer.is_empty() && loaded.bytes != limit {
            return Err("its snapshot does not end where it should".into());
        }
        loaded.surplus.drain(..trailer.len());
        Ok((keyspace, loaded))
    }
}

impl From<load::Error> for Failure {
    fn from(error: load::Error) -> Self {
        let will_recur = match &error {
            load::Error::Rdb(error) => matches!(
                error.problem,
                Problem::UnsupportedType { .. }
                    | Problem::Module(_)
                    | Problem::PrereleaseFunction
                    | Problem::UnknownOpcode(_)
            ),
            load::Error::NoSuchDatabase { .. } | load::Error::ClusterHasNoDatabase(_) => true,
            load::Error::DuplicateKey { .. } | load::Error::Io(_) => false,
        };
        let reason = format!("cannot load its snapshot: {error}");
        if will_recur { Self::Unloadable(reason) } else { Self::Other(reason) }
    }
}

/// Returns the size. An end mark is copied too, since a loader stops before it.
fn copy(input: &mut impl Read, framing: Framing, file: &mut FileCursor) -> io::Result<u64> {
    let mark = match framing {
        Framing::Sized(size) => {
            return io::copy(&mut BufReader::with_capacity(COPY_SIZE, input.take(size)), file);
        }
        Framing::Marked(mark) => mark,
    };
    let (mut buffer, mut tail) = (vec![0; COPY_SIZE], Vec::new());
    while tail != mark {
        let len = input.read(&mut buffer)?;
        file.write_all(&buffer[..len])?;
        tail.extend_from_slice(&buffer[len.saturating_sub(mark.len())..len]);
        tail.drain(..tail.len().saturating_sub(mark.len()));
    }
    Ok(file.at)
}

/// Reads the file, and shows the primary meanwhile that this replica is still there.
struct Reassuring<'a> {
    file: FileCursor,
    line: &'a mut Line,
    spoke_at: Moment,
    system: &'a System,
}

impl Read for Reassuring<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.system.now() - self.spoke_at >= SECOND / 2 {
            self.spoke_at = self.system.now();
            // The load is worth finishing even so, since a partial resync may follow it.
            _ = self.line.send(b"\n");
        }
        self.line.check()?;
        self.file.read(buffer)
    }
}
