//! Every file and folder is made here, so that a careless umask cannot let others change it.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use crate::Readers;

const FOLDER_MODE: u32 = 0o755;

fn appending(readers: Readers) -> OpenOptions {
    let mut options = File::options();
    options.append(true).mode(match readers {
        Readers::Everyone => 0o644,
        Readers::Owner => 0o600,
    });
    options
}

/// A file that has the name is removed, not reused: it may have another mode or, in a shared
/// folder, another owner.
pub(crate) fn empty_file(path: &Path, readers: Readers) -> io::Result<File> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
        _ => appending(readers).create_new(true).open(path),
    }
}

/// Opens a file to read it and to write at its end.
pub(crate) fn file_if_missing(path: &Path, readers: Readers) -> io::Result<File> {
    appending(readers).read(true).create(true).open(path)
}

pub(crate) fn folder_if_missing(path: &Path) -> io::Result<()> {
    match DirBuilder::new().mode(FOLDER_MODE).create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists && path.is_dir() => Ok(()),
        result => result,
    }
}
