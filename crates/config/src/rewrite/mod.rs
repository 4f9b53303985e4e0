//! CONFIG REWRITE: edits the file as little as it takes to make it load as the running settings.

mod redis_conf;
mod toml_file;

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

use crate::error::{Error, Origin};
use crate::load::Loader;
use crate::setting::Setting;
use crate::sources::FileFormat;
use crate::sources::file_text::FileText;
use crate::syntax::{Shape, words};
use crate::table::Config;

/// Brings the file at `path` up to date with `config`. Comments, and the lines of settings that
/// have not changed, stay as they are. A file that no longer loads is left alone.
pub fn rewrite(config: &Config, path: &Path) -> Result<(), Error> {
    let origin = Origin::File(path.to_owned());
    let old = match FileText::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => FileText::default(),
        read => read.map_err(|error| origin.error(error.into()))?,
    };
    let mut on_disk = Loader::default();
    on_disk.apply_file(&old, path)?;
    let changes: Vec<_> = Setting::all()
        .map(|setting| Change { setting, value: setting.get(config) })
        .filter(|change| change.value != change.setting.get(&on_disk.config))
        .collect();

    let mut new = match FileFormat::of(path) {
        FileFormat::RedisConf => redis_conf::edit(&old.bytes, &changes),
        FileFormat::Toml => toml_file::edit(&old.bytes, &changes).map_err(|p| origin.error(p))?,
    };
    if old.had_crlf {
        new = new.split(|&byte| byte == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..]);
    }
    replace_file(path, &new).map_err(|error| origin.error(error.into()))
}

struct Change {
    setting: &'static Setting,
    value: Vec<u8>,
}

impl Change {
    fn is_for(&self, name: &[u8]) -> bool {
        self.setting.names().iter().any(|known| known.as_bytes().eq_ignore_ascii_case(name))
    }

    /// The value cut into its words, groups or lines, or `None` if it is written as one.
    fn items(&self) -> Option<Vec<String>> {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let words: Vec<_> = words(&self.value).map(text).collect();
        match (self.setting.shape)() {
            Shape::Word | Shape::Switch | Shape::Number => None,
            // Standing alone, such a word would be taken for a comment, or lose its bytes.
            Shape::Words
                if words.iter().any(|it| it.starts_with('#') || it.contains('\u{fffd}')) =>
            {
                None
            }
            Shape::Words => Some(words),
            Shape::Groups(size) => Some(words.chunks(size).map(|group| group.join(" ")).collect()),
            Shape::Lines => Some(text(&self.value).lines().map(str::to_owned).collect()),
        }
    }
}

/// A crash leaves the old file or the new one. A symbolic link keeps pointing at the file.
pub fn replace_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = target.parent().ok_or(io::ErrorKind::IsADirectory)?;
    let mut new = tempfile::NamedTempFile::new_in(folder)?;
    if let Ok(old) = fs::metadata(&target) {
        // Only root may give a file away. Anyone else becomes its owner, as with any editor.
        _ = fchown(new.as_file(), Some(old.uid()), Some(old.gid()));
        new.as_file().set_permissions(old.permissions())?;
    }
    new.write_all(contents)?;
    new.as_file().sync_all()?;
    new.persist(&target)?;
    File::open(folder)?.sync_all()
}
