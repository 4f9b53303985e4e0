//! Creating, locking and replacing files. The operations that durability rests on are behind a
//! trait, so that tests can cut the power between any two of them.

#![forbid(unsafe_code)]

mod create;
mod locked;
mod os;
mod replace;
mod simulated;

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

pub use locked::LockedFile;
pub use os::OsDisk;
pub use replace::{Replacement, replace_edited_file};
pub use simulated::{SimulatedDisk, Survivors};

/// A file system. A file's bytes are durable after [`DiskFile::sync`]; a new, changed or removed
/// name is durable after [`Disk::sync_folder`] on the folder that holds it.
pub trait Disk: Send + Sync {
    /// Opens an empty file for writing, discarding what a file of that name held.
    fn create(&self, path: &Path) -> io::Result<Box<dyn DiskFile>>;
    /// Opens a file for writing at its end, creating it if it is missing.
    fn append(&self, path: &Path) -> io::Result<Box<dyn DiskFile>>;
    fn open(&self, path: &Path) -> io::Result<Box<dyn Read + Send>>;
    fn size(&self, path: &Path) -> io::Result<u64>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Succeeds if the folder is already there.
    fn create_folder(&self, path: &Path) -> io::Result<()>;
    fn sync_folder(&self, path: &Path) -> io::Result<()>;
    /// The paths of what a folder holds, in no particular order.
    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>>;
    /// Fails with `WouldBlock` if another process has the folder locked.
    fn lock(&self, folder: &Path) -> io::Result<Lock>;
}

/// Keeps a folder locked until it is dropped, or the process ends.
pub type Lock = Box<dyn Send>;

/// An open file. Writes go to its end, also after [`DiskFile::truncate`].
pub trait DiskFile: Write + Send {
    fn sync(&mut self) -> io::Result<()>;
    fn truncate(&mut self, len: u64) -> io::Result<()>;
}

/// The folder that holds `path`'s name.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
