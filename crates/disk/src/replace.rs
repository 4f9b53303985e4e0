//! Replacing a file so that its name always leads to one whole version, whenever the power fails.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Disk, DiskFile, folder_of};

/// Small enough that the final sync, and other files' syncs that queue behind it, stay short.
const SYNC_INTERVAL: usize = 16 << 20;

/// A file written under a temporary name. Dropping it before [`commit`](Self::commit) removes it.
pub struct Replacement {
    disk: Arc<dyn Disk>,
    file: Box<dyn DiskFile>,
    temporary: PathBuf,
    renamed: bool,
    sync_interval: Option<usize>,
    unsynced: usize,
}

impl Replacement {
    /// `temporary` must be on the same file system as the file that it will replace.
    pub fn begin(disk: Arc<dyn Disk>, temporary: PathBuf) -> io::Result<Self> {
        let file = disk.create(&temporary)?;
        Ok(Self::of(disk, file, temporary))
    }

    pub(crate) fn of(disk: Arc<dyn Disk>, file: Box<dyn DiskFile>, temporary: PathBuf) -> Self {
        Self { disk, file, temporary, renamed: false, sync_interval: None, unsynced: 0 }
    }

    /// Syncs every few megabytes, so that a large file does not reach the device in one burst.
    pub fn sync_incrementally(&mut self) {
        self.sync_interval = Some(SYNC_INTERVAL);
    }

    /// Makes the bytes so far durable. A caller may do this first to keep `commit` short.
    pub fn sync(&mut self) -> io::Result<()> {
        if self.unsynced > 0 {
            self.file.sync()?;
            self.unsynced = 0;
        }
        Ok(())
    }

    /// Makes the file durable under the name `target`.
    pub fn commit(mut self, target: &Path) -> io::Result<()> {
        self.sync()?;
        self.disk.rename(&self.temporary, target)?;
        self.renamed = true;
        self.disk.sync_folder(folder_of(target))
    }
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.sync_interval.is_some_and(|interval| self.unsynced >= interval) {
            self.sync()?;
        }
        let written = self.file.write(bytes)?;
        self.unsynced = self.unsynced.saturating_add(written);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if !self.renamed
            && let Err(error) = self.disk.remove(&self.temporary)
        {
            tracing::warn!("Could not remove {}: {error}", self.temporary.display());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{OsDisk, SimulatedDisk, Survivors};

    fn replace(disk: Arc<dyn Disk>, folder: &Path, content: &[u8]) -> io::Result<()> {
        let mut file = Replacement::begin(disk, folder.join("temp"))?;
        content.chunks(4).try_for_each(|chunk| file.write_all(chunk))?;
        file.commit(&folder.join("file"))
    }

    #[test]
    fn a_power_cut_at_any_step_leaves_one_whole_version() {
        let folder = Path::new("/data");
        for steps in 0.. {
            let disk = SimulatedDisk::with_folder(folder);
            replace(Arc::new(disk.clone()), folder, b"the old version").unwrap();
            disk.fail_after(steps);
            let done = replace(Arc::new(disk.clone()), folder, b"the new version").is_ok();
            for survivors in Survivors::ALL {
                let found = disk.after_power_cut(survivors).content(&folder.join("file")).unwrap();
                assert!(found == b"the new version" || (!done && found == b"the old version"));
            }
            if done {
                assert!(steps > 5);
                break;
            }
        }
    }

    #[test]
    fn a_full_disk_keeps_the_old_version_and_no_temporary_file() {
        let folder = Path::new("/data");
        let disk = SimulatedDisk::with_folder(folder);
        disk.set_capacity(20);
        replace(Arc::new(disk.clone()), folder, b"the old version").unwrap();
        let error = replace(Arc::new(disk.clone()), folder, b"the new version").unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::StorageFull);
        assert_eq!(disk.list(folder).unwrap(), [folder.join("file")]);
        assert_eq!(disk.content(&folder.join("file")).unwrap(), b"the old version");
    }

    #[test]
    fn a_leftover_temporary_file_is_overwritten() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("temp"), "left by a crash").unwrap();
        replace(Arc::new(OsDisk), folder.path(), b"new").unwrap();
        assert_eq!(std::fs::read(folder.path().join("file")).unwrap(), b"new");
        assert_eq!(OsDisk.list(folder.path()).unwrap().len(), 1);
    }
}
