//! Replacing a file on the real disk, where its mode and its owner matter too.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{OsDisk, create};
use crate::replace::Replacement;
use crate::{Readers, folder_of};

/// Also returns the open file, for its mode and its lock.
pub(super) fn begin(readers: Readers, temporary: PathBuf) -> io::Result<(Replacement, File)> {
    let file = create::empty_file(&temporary, readers)?;
    let handle = file.try_clone();
    let replacement = Replacement::of(Arc::new(OsDisk), Box::new(file), temporary);
    Ok((replacement, handle?))
}

/// Replaces a file that people edit too. It keeps its owner and mode, and a symbolic link keeps
/// pointing at it. If it is missing, only its owner may read the new one.
pub(super) fn replace_edited_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    // Several servers may save one ACL file at the same time.
    let temporary = folder_of(&target).join(format!(".ochre-{:016x}.new", fastrand::u64(..)));
    let (mut new, file) = begin(Readers::Owner, temporary)?;
    if let Ok(old) = fs::metadata(&target) {
        // Only root may give a file away. Anyone else becomes its owner, as with any editor.
        _ = fchown(&file, Some(old.uid()), Some(old.gid()));
        file.set_permissions(old.permissions())?;
    }
    new.write_all(contents)?;
    // Unlike the sync of `commit`, this covers the owner and the mode.
    file.sync_all()?;
    new.commit(&target)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Disk;

    #[test]
    fn an_edited_file_keeps_its_mode_and_the_links_to_it() {
        use std::os::unix::fs::{PermissionsExt, symlink};
        let folder = tempfile::tempdir().unwrap();
        let [real, link, new] = ["real", "link", "new"].map(|name| folder.path().join(name));
        fs::write(&real, "old").unwrap();
        fs::set_permissions(&real, fs::Permissions::from_mode(0o640)).unwrap();
        symlink("real", &link).unwrap();
        for (path, file, mode) in [(&link, &real, 0o640), (&new, &new, 0o600)] {
            replace_edited_file(path, b"new").unwrap();
            assert_eq!(fs::read(file).unwrap(), b"new");
            assert_eq!(fs::metadata(file).unwrap().mode() & 0o777, mode);
        }
        assert_eq!(OsDisk.list(folder.path()).unwrap().len(), 3);
    }
}
