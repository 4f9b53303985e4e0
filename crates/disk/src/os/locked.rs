//! A small file that one process has to itself, and replaces as a whole.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{create, replace};
use crate::{ClaimedFile, Readers};

/// The lock lasts until this is dropped, or the process ends. The constructors fail with
/// `WouldBlock` if another process has it.
pub(crate) struct LockedFile {
    path: PathBuf,
    temporary: PathBuf,
    readers: Readers,
    guard: Guard,
}

enum Guard {
    /// A new version is locked before it gets the name, and the old one until it has lost it.
    Versions(Vec<File>),
    Companion {
        _lock: File,
    },
    Unsupported,
}

impl LockedFile {
    /// Locks the file itself, which starts empty if it is missing.
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        let readers = Readers::Everyone;
        let file = create::file_if_missing(path, readers)?;
        let guard = if take_first_lock(&file, path)? {
            Guard::Versions(vec![file])
        } else {
            Guard::Unsupported
        };
        let temporary = path.with_added_extension("new");
        Ok(Self { path: path.to_owned(), temporary, readers, guard })
    }

    /// For a file that only its owner may read, and that is never empty. The lock is on a companion
    /// with the extension `lock`.
    pub(crate) fn private(path: &Path) -> io::Result<Self> {
        let readers = Readers::Owner;
        let lock = create::file_if_missing(&path.with_extension("lock"), readers)?;
        let guard = if take_first_lock(&lock, path)? {
            Guard::Companion { _lock: lock }
        } else {
            Guard::Unsupported
        };
        Ok(Self { path: path.to_owned(), temporary: path.with_extension("new"), readers, guard })
    }
}

impl ClaimedFile for LockedFile {
    /// On NFS, closing another descriptor of the file could end the lock.
    fn open(&mut self) -> io::Result<Box<dyn Read + '_>> {
        Ok(match &self.guard {
            Guard::Versions(versions) => Box::new(&versions[0]),
            _ => Box::new(File::open(&self.path)?),
        })
    }

    /// A version that cannot be locked does not get the name.
    fn replace(&mut self, contents: &[u8]) -> io::Result<()> {
        let (mut new, file) = replace::begin(self.readers, self.temporary.clone())?;
        new.write_all(contents)?;
        let Guard::Versions(versions) = &mut self.guard else { return new.commit(&self.path) };
        file.try_lock()?;
        let outcome = new.commit(&self.path);
        versions.push(file);
        let named = fs::metadata(&self.path)?.ino();
        versions.retain(|file| !file.metadata().is_ok_and(|file| file.ino() != named));
        outcome
    }
}

/// Returns whether the file system has locks. NFS locks only a `file` that is open for writing.
fn take_first_lock(file: &File, path: &Path) -> io::Result<bool> {
    match file.try_lock() {
        // Its owner has replaced it since it was opened.
        Ok(()) if file.metadata()?.nlink() == 0 => Err(ErrorKind::WouldBlock.into()),
        Ok(()) => Ok(true),
        Err(TryLockError::Error(error)) if means_no_locks(&error) => {
            warn_of_no_lock(path, &error);
            Ok(false)
        }
        Err(error) => Err(error.into()),
    }
}

fn means_no_locks(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error(),
        Some(libc::ENOLCK | libc::ENOSYS | libc::EOPNOTSUPP | libc::EINVAL)
    )
}

pub(crate) fn warn_of_no_lock(path: &Path, error: &io::Error) {
    let path = path.display();
    tracing::warn!(
        "This file system cannot lock {path}: {error}. See that no other server uses it."
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_taken<T>(attempt: io::Result<T>) -> bool {
        attempt.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }

    #[test]
    fn the_lock_outlasts_each_version_and_ends_with_its_holder() {
        let folder = tempfile::tempdir().unwrap();
        let paths = ["shared", "private"].map(|name| folder.path().join(name));
        let mut files =
            [LockedFile::open(&paths[0]).unwrap(), LockedFile::private(&paths[1]).unwrap()];
        for version in ["one", "two"] {
            for file in &mut files {
                file.replace(version.as_bytes()).unwrap();
                assert_eq!(fs::read_to_string(&file.path).unwrap(), version);
            }
            assert!(is_taken(LockedFile::open(&paths[0])));
            assert!(is_taken(LockedFile::private(&paths[1])));
        }
        drop(files);
        assert!(LockedFile::open(&paths[0]).is_ok() && LockedFile::private(&paths[1]).is_ok());
    }
}
