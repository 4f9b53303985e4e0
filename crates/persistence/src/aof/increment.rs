//! The incremental file that is being written.

use std::io::{self, ErrorKind, IoSlice};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use ochre_disk::{Disk, DiskFile};

pub(super) struct Increment {
    file: Box<dyn DiskFile>,
    /// A second handle, so that a sync on another thread does not hold up writes. A sync takes it
    /// out while it runs.
    for_syncing: Arc<Mutex<Option<Box<dyn DiskFile>>>>,
    len: u64,
    /// A failed write has left bytes beyond `len`.
    is_torn: bool,
}

impl Increment {
    pub(super) fn create(disk: &dyn Disk, path: &Path) -> io::Result<Self> {
        disk.create(path)?;
        Self::open(disk, path)
    }

    pub(super) fn open(disk: &dyn Disk, path: &Path) -> io::Result<Self> {
        let (file, for_syncing) =
            (disk.append(path)?, Arc::new(Mutex::new(Some(disk.append(path)?))));
        Ok(Self { file, for_syncing, len: disk.size(path)?, is_torn: false })
    }

    pub(super) fn len(&self) -> u64 {
        self.len
    }

    /// Adds all of the chunks or none of them.
    pub(super) fn append(&mut self, chunks: &[Bytes]) -> io::Result<()> {
        self.mend()?;
        if let Err(error) = self.write(chunks) {
            self.is_torn = true;
            // If this fails too, the next attempt starts with it.
            _ = self.mend();
            return Err(error);
        }
        self.len += chunks.iter().map(|chunk| chunk.len() as u64).sum::<u64>();
        Ok(())
    }

    fn mend(&mut self) -> io::Result<()> {
        if self.is_torn {
            self.file.truncate(self.len)?;
            self.is_torn = false;
        }
        Ok(())
    }

    fn write(&mut self, chunks: &[Bytes]) -> io::Result<()> {
        let mut slices: Vec<_> = chunks.iter().map(|chunk| IoSlice::new(chunk)).collect();
        let mut rest = &mut slices[..];
        while !rest.is_empty() {
            match self.file.write_vectored(rest) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(written) => IoSlice::advance_slices(&mut rest, written),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// A sync of all that has been appended, which any job may run, one at a time.
    pub(super) fn syncer(&self) -> impl FnOnce() -> io::Result<()> + Send + use<> {
        let shared = self.for_syncing.clone();
        move || {
            let slot = || shared.lock().unwrap_or_else(PoisonError::into_inner);
            let mut file = slot().take().expect("no other sync is running");
            let outcome = file.sync();
            *slot() = Some(file);
            outcome
        }
    }
}
