//! The operating system's files.

mod create;
mod locked;
mod replace;

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use self::locked::{LockedFile, warn_of_no_lock};
use super::{Disk, DiskFile, Lock};
use crate::{ClaimedFile, Readers, SharedFile};

#[derive(Clone, Copy, Debug)]
pub struct OsDisk;

impl Disk for OsDisk {
    fn create(&self, path: &Path) -> io::Result<Box<dyn DiskFile>> {
        Ok(Box::new(create::empty_file(path, Readers::Everyone)?))
    }

    fn append(&self, path: &Path) -> io::Result<Box<dyn DiskFile>> {
        Ok(Box::new(create::file_if_missing(path, Readers::Everyone)?))
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn Read + Send>> {
        Ok(Box::new(File::open(path)?))
    }

    fn open_shared(&self, path: &Path) -> io::Result<Arc<dyn SharedFile>> {
        Ok(Arc::new(File::open(path)?))
    }

    fn scratch(&self, folder: &Path) -> io::Result<Arc<dyn SharedFile>> {
        Ok(Arc::new(tempfile::tempfile_in(folder)?))
    }

    fn size(&self, path: &Path) -> io::Result<u64> {
        Ok(fs::metadata(path)?.len())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn link(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::hard_link(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn create_folder(&self, path: &Path) -> io::Result<()> {
        create::folder_if_missing(path)
    }

    fn remove_folder(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir_all(path)
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        match File::open(path)?.sync_all() {
            // Some network and container file systems have no such operation for folders.
            Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
            result => result,
        }
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect()
    }

    fn lock(&self, folder: &Path) -> io::Result<Lock> {
        let handle = File::open(folder)?;
        match handle.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(ErrorKind::WouldBlock.into()),
            // A folder cannot be opened for writing, which some file systems ask of a lock.
            Err(TryLockError::Error(error)) => warn_of_no_lock(folder, &error),
        }
        Ok(Box::new(handle))
    }

    fn claim(&self, path: &Path, readers: Readers) -> io::Result<Box<dyn ClaimedFile>> {
        Ok(Box::new(match readers {
            Readers::Everyone => LockedFile::open(path)?,
            Readers::Owner => LockedFile::private(path)?,
        }))
    }

    fn is_executable(&self, path: &Path) -> bool {
        fs::metadata(path).is_ok_and(|file| file.is_file() && file.mode() & 0o111 != 0)
    }

    fn replace_edited(&self, path: &Path, contents: &[u8]) -> io::Result<()> {
        replace::replace_edited_file(path, contents)
    }
}

impl SharedFile for File {
    fn read_at(&self, buffer: &mut [u8], at: u64) -> io::Result<usize> {
        FileExt::read_at(self, buffer, at)
    }

    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<usize> {
        FileExt::write_at(self, bytes, at)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }
}

impl DiskFile for File {
    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }
}
