//! CONFIG REWRITE: edits the file as little as it takes to make it load as the running settings.

mod redis_conf;
mod toml_file;

use std::io;
use std::path::Path;

use crate::error::{Error, Origin};
use crate::load::Loader;
use crate::origins::Origins;
use crate::setting::{Config, Setting};
use crate::sources::FileFormat;
use crate::sources::file_text::FileText;
use crate::syntax::{Shape, words};
use crate::values::declarations::Declaration;

/// The text that brings the file at `path` up to date with `config`. Comments stay as they are, and
/// so do the lines of settings that have not changed or that the environment has overridden. A file
/// that no longer loads is an error.
pub fn rewritten(config: &Config, path: &Path) -> Result<Vec<u8>, Error> {
    let origin = Origin::File(path.to_owned());
    let old = match FileText::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => FileText::default(),
        read => read.map_err(|error| origin.error(error.into()))?,
    };
    let mut on_disk = Loader::default();
    on_disk.apply_file(&old, path)?;
    let (origins, in_file) = (&config.origins, &on_disk.config);
    let wanted = Config {
        users: storable(&config.users, &in_file.users, origins),
        rename_command: storable(&config.rename_command, &in_file.rename_command, origins),
        sentinel: storable(&config.sentinel, &in_file.sentinel, origins),
        ..config.clone()
    };
    let changes: Vec<_> = Setting::all()
        .filter(|it| (it.shape)() == Shape::Lines || !origins.of(it.name()).is_environment())
        .map(|setting| Change { setting, value: setting.get(&wanted) })
        .filter(|change| change.value != change.setting.get(in_file))
        .collect();

    let mut new = match FileFormat::of(path) {
        FileFormat::RedisConf => redis_conf::edit(&old.bytes, &changes),
        FileFormat::Toml => toml_file::edit(&old.bytes, &changes).map_err(|p| origin.error(p))?,
    };
    if old.had_crlf {
        new = new.split(|&byte| byte == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..]);
    }
    Ok(new)
}

/// An item from the environment gives way to the file's own of that name, or is left out.
fn storable<T: Declaration + Clone>(running: &[T], in_file: &[T], origins: &Origins) -> Vec<T> {
    let stored = running.iter().filter_map(|item| {
        if origins.of_item(item).is_environment() {
            in_file.iter().find(|own| own.key() == item.key())
        } else {
            Some(item)
        }
    });
    stored.cloned().collect()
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
            Shape::Word | Shape::Choice | Shape::Switch | Shape::Number => None,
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
