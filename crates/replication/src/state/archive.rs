//! Old parts of the stream, read back from the append-only file for a replica that is further behind
//! than the backlog, and kept through rewrites.

use std::collections::BTreeMap;
use std::io::{self, BufReader, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_disk::{Disk, FileCursor, SharedFile};

use super::notes::READ_SIZE;
use crate::{Offset, Run, Trail};

/// Where the files are, and how much of them outlasts a rewrite.
pub struct Archive {
    disk: Arc<dyn Disk>,
    folder: PathBuf,
    prefix: String,
    retention: u64,
}

impl Archive {
    pub fn new(db: &Dataset, config: &Config, disk: Arc<dyn Disk>) -> Self {
        Self {
            disk,
            folder: config.dir.join(&config.appenddirname),
            prefix: config.appendfilename.clone(),
            retention: if db.log.keeps_trail() { config.repl_history_size } else { 0 },
        }
    }

    fn attic(&self) -> PathBuf {
        self.folder.join(format!("{}.history", self.prefix))
    }

    /// The incremental files in a folder, by their numbers.
    fn list(&self, folder: &Path) -> BTreeMap<u64, PathBuf> {
        let numbered = |path: PathBuf| {
            let name = path.file_name()?.to_str()?;
            let number =
                name.strip_prefix(&self.prefix)?.strip_prefix('.')?.strip_suffix(".incr.aof")?;
            Some((number.parse().ok()?, path))
        };
        self.disk.list(folder).into_iter().flatten().filter_map(numbered).collect()
    }

    /// Runs before a rewrite removes the incremental files. A second name keeps each of them,
    /// outside the manifest, until newer ones fill the retention.
    pub fn preserve(&self) {
        if let Err(error) = self.try_preserve() {
            tracing::warn!(
                "Cannot keep replication history in {}: {error}",
                self.attic().display()
            );
        }
    }

    fn try_preserve(&self) -> io::Result<()> {
        let (attic, live) = (self.attic(), self.list(&self.folder));
        if self.retention == 0 {
            return match self.disk.remove_folder(&attic) {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
                outcome => outcome,
            };
        }
        self.disk.create_folder(&attic)?;
        for (_, stale) in self.list(&attic).range(live.keys().next().copied().unwrap_or(0)..) {
            self.disk.remove(stale)?;
        }
        for path in live.values() {
            self.disk.link(path, &attic.join(path.file_name().unwrap_or_default()))?;
        }
        let mut kept = 0;
        for path in self.list(&attic).values().rev() {
            if kept >= self.retention {
                self.disk.remove(path)?;
            } else {
                kept += self.disk.size(path)?;
            }
        }
        Ok(())
    }

    /// Gives `send` the stream between two offsets of `run`: all of it, or none. A replica that met a
    /// gap halfway would ask for the same part again and again, and never get its full sync.
    pub(crate) fn read(
        &self,
        run: Run,
        range: (Offset, Offset),
        send: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let files = self.files_from(run, range.0)?;
        Self::read_files(&files, run, range, |_| Ok(()))?;
        Self::read_files(&files, run, range, send)
    }

    fn read_files(
        files: &[Arc<dyn SharedFile>],
        run: Run,
        (mut from, until): (Offset, Offset),
        mut send: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        for file in files {
            let mut trail =
                Trail::new(BufReader::with_capacity(READ_SIZE, FileCursor::new(file, 0)));
            while let Some(len) = trail.step()?.map(<[u8]>::len) {
                let end = trail.at().filter(|(its, _)| *its == run).map(|(_, place)| place.offset);
                let Some(end) = end.filter(|end| *end > from) else { continue };
                let skipped = (len as u64).checked_sub(end.since(from)).ok_or_else(gap)?;
                send(
                    &trail.record()
                        [skipped as usize..len - end.since(until).min(len as u64) as usize],
                )?;
                from = end;
                if from >= until {
                    return Ok(());
                }
            }
        }
        Err(gap())
    }

    /// The file in which `from` lies, and those after it. Once open, no rewrite can take them away.
    fn files_from(&self, run: Run, from: Offset) -> io::Result<Vec<Arc<dyn SharedFile>>> {
        let live = self.list(&self.folder);
        let mut paths = self.list(&self.attic());
        paths.retain(|number, _| live.keys().next().is_some_and(|first| number < first));
        paths.extend(live);
        let mut files = Vec::new();
        for path in paths.values().rev() {
            let file = self.disk.open_shared(path)?;
            let mut trail = Trail::new(BufReader::new(FileCursor::new(&file, 0)));
            while trail.at().is_none_or(|(its, _)| *its != run) && trail.step()?.is_some() {}
            let is_first =
                trail.at().is_some_and(|(its, place)| *its == run && place.offset <= from);
            files.insert(0, file);
            if is_first {
                return Ok(files);
            }
        }
        Err(gap())
    }
}

fn gap() -> io::Error {
    io::Error::other("the append-only file does not have all that it lacks")
}
