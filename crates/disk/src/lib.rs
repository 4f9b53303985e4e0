//! Creating, locking and replacing files. The operations that durability rests on are behind a
//! trait, so that tests can cut the power between any two of them.

#![forbid(unsafe_code)]

mod os;
mod replace;
mod shared;
mod simulated;

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use os::OsDisk;
pub use replace::Replacement;
pub use shared::{FileCursor, SharedFile};
pub use simulated::{SimulatedDisk, Step, Survivors};

/// A file system. A file's bytes are durable after [`DiskFile::sync`]; a new, changed or removed
/// name is durable after [`Disk::sync_folder`] on the folder that holds it.
pub trait Disk: Send + Sync {
    /// Opens an empty file for writing, discarding what a file of that name held.
    fn create(&self, path: &Path) -> io::Result<Box<dyn DiskFile>>;
    /// Opens a file for writing at its end, creating it if it is missing.
    fn append(&self, path: &Path) -> io::Result<Box<dyn DiskFile>>;
    fn open(&self, path: &Path) -> io::Result<Box<dyn Read + Send>>;
    /// Opens a file that several may read at once, whatever becomes of its name.
    fn open_shared(&self, path: &Path) -> io::Result<Arc<dyn SharedFile>>;
    /// An empty file without a name, which is gone when it is dropped or the process ends.
    fn scratch(&self, folder: &Path) -> io::Result<Arc<dyn SharedFile>>;
    fn size(&self, path: &Path) -> io::Result<u64>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Gives a file a second name.
    fn link(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Succeeds if the folder is already there.
    fn create_folder(&self, path: &Path) -> io::Result<()>;
    /// Removes a folder with all that it holds.
    fn remove_folder(&self, path: &Path) -> io::Result<()>;
    fn sync_folder(&self, path: &Path) -> io::Result<()>;
    /// The paths of what a folder holds, in no particular order.
    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>>;
    /// Fails with `WouldBlock` if another process has the folder locked.
    fn lock(&self, folder: &Path) -> io::Result<Lock>;
    /// Takes a small file for this process alone. Fails with `WouldBlock` if another has it.
    fn claim(&self, path: &Path, readers: Readers) -> io::Result<Box<dyn ClaimedFile>>;
    /// Replaces a file that people edit, and keeps its owner, its mode and the links to it.
    fn replace_edited(&self, path: &Path, contents: &[u8]) -> io::Result<()>;

    /// Whether this is a file that can be run.
    fn is_executable(&self, _path: &Path) -> bool {
        false
    }

    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let mut contents = Vec::new();
        self.open(path)?.read_to_end(&mut contents)?;
        Ok(contents)
    }
}

/// Who may read a new file, unless the umask allows less. Only its owner may write it.
#[derive(Clone, Copy, Debug)]
pub enum Readers {
    Everyone,
    Owner,
}

/// Keeps a folder locked until it is dropped, or the process ends.
pub type Lock = Box<dyn Send>;

/// An open file. Writes go to its end, also after [`DiskFile::truncate`].
pub trait DiskFile: Write + Send {
    fn sync(&mut self) -> io::Result<()>;
    fn truncate(&mut self, len: u64) -> io::Result<()>;
}

/// A file that stays locked until this is dropped, and is only ever replaced as a whole.
pub trait ClaimedFile: Send {
    /// Reads what the file held when it was claimed. Fails with `NotFound` if there was none.
    fn open(&mut self) -> io::Result<Box<dyn Read + '_>>;
    /// A crash leaves the old contents or the new.
    fn replace(&mut self, contents: &[u8]) -> io::Result<()>;
}

/// The folder that holds `path`'s name.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
