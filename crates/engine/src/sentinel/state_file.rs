//! Where a sentinel's state is kept. The name has the port in it, since sentinels often share a
//! `dir`, and a lock keeps two of them from ever sharing an id and a vote.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use ochre_persistence::disk::{Disk, OsDisk, folder_of};
use ochre_sentinel::SavedState;

/// The state holds passwords.
const OWNER_ONLY: u32 = 0o600;

pub(super) struct StateFile {
    path: PathBuf,
    _lock: File,
}

impl StateFile {
    pub(super) fn lock(dir: &Path, port: u16) -> Result<Self, String> {
        let path = dir.join(format!("sentinel-{port}.state"));
        let mut options = OpenOptions::new();
        let lock =
            options.append(true).create(true).mode(OWNER_ONLY).open(path.with_extension("lock"));
        let lock = lock.map_err(|error| {
            format!("a sentinel needs a dir that it can write in: {}: {error}", dir.display())
        })?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                return Err(format!("another sentinel is using {}", path.display()));
            }
            Err(TryLockError::Error(error)) => {
                tracing::warn!(
                    %error,
                    "Cannot lock the state file; see that no other sentinel uses it"
                )
            }
        }
        Ok(Self { path, _lock: lock })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn read(&self) -> Result<Option<SavedState>, String> {
        let path = self.path.display();
        match fs::read(&self.path) {
            Ok(text) => SavedState::parse(&text).map(Some).map_err(|error| {
                format!("{path}: {error}; remove the file to start as a new sentinel")
            }),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(format!("cannot read {path}: {error}")),
        }
    }

    pub(super) fn write(&self, text: &str) -> Result<(), String> {
        self.replace(text).map_err(|error| format!("cannot write {}: {error}", self.path.display()))
    }

    fn replace(&self, text: &str) -> io::Result<()> {
        let temporary = self.path.with_extension("new");
        // `dir` is often /tmp, where a file that is already there may be somebody else's.
        _ = fs::remove_file(&temporary);
        let mut options = OpenOptions::new();
        let mut file = options.write(true).create_new(true).mode(OWNER_ONLY).open(&temporary)?;
        file.write_all(text.as_bytes())?;
        file.sync_data()?;
        fs::rename(&temporary, &self.path)?;
        OsDisk.sync_folder(folder_of(&self.path))
    }
}
