//! The list of the files that together are the append-only file.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use ochre_disk::{Disk, folder_of};
use ochre_protocol::{join_words, split_words};

use super::{Error, Problem};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Part {
    pub(super) name: String,
    pub(super) sequence: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Manifest {
    pub(super) base: Option<Part>,
    pub(super) increments: Vec<Part>,
    /// Files that a rewrite has replaced, and that are yet to be removed.
    pub(super) history: Vec<Part>,
}

/// The files that a manifest lists, in the order in which they are loaded.
pub fn files_of_manifest(disk: &dyn Disk, path: &Path) -> Result<Vec<PathBuf>, Error> {
    Ok(Manifest::read(disk, path)?.live().map(|part| folder_of(path).join(&part.name)).collect())
}

impl Manifest {
    pub(super) fn read(disk: &dyn Disk, path: &Path) -> Result<Self, Error> {
        let mut text = Vec::new();
        let read = disk.open(path).and_then(|mut file| file.read_to_end(&mut text));
        read.map_err(Problem::Io)
            .and_then(|_| Self::parse(&text))
            .map_err(|problem| Error::new(path, problem))
    }

    pub(super) fn live(&self) -> impl Iterator<Item = &Part> {
        self.base.iter().chain(&self.increments)
    }

    /// Whether a file has this name, be it live or history.
    pub(super) fn lists(&self, name: &str) -> bool {
        self.live().chain(&self.history).any(|part| part.name == name)
    }

    fn parse(text: &[u8]) -> Result<Self, Problem> {
        let mut manifest = Self::default();
        for (line, text) in (1..).zip(text.split_inclusive(|byte| *byte == b'\n')) {
            if !text.starts_with(b"#") {
                manifest.add(text).map_err(|reason| Problem::Manifest { line, reason })?;
            }
        }
        if manifest.live().next().is_none() {
            return Err(Problem::Manifest { line: 1, reason: "it lists no files" });
        }
        Ok(manifest)
    }

    /// Other keys than `file`, `seq` and `type` are skipped, since later servers add some.
    fn add(&mut self, line: &[u8]) -> Result<(), &'static str> {
        let line = line.strip_suffix(b"\n").ok_or("the line has no end")?;
        let words = split_words(line).ok_or("its quotes are unbalanced")?;
        let (pairs, []) = words.as_chunks::<2>() else { return Err("a key has no value") };
        let value = |key: &str| {
            let pair = pairs.iter().find(|[name, _]| name.eq_ignore_ascii_case(key.as_bytes()));
            str::from_utf8(&pair.ok_or("it needs file, seq and type")?[1])
                .or(Err("it is not UTF-8"))
        };
        let sequence = value("seq")?.parse::<i64>().ok().and_then(|it| u64::try_from(it).ok());
        let (name, sequence) = (value("file")?, sequence.ok_or("seq is not a number")?);
        if name.contains(['/', '\\']) || matches!(name, "" | "." | "..") {
            return Err("file is a path, and not a name");
        } else if self.lists(name) {
            return Err("a file is listed twice");
        }
        let part = Part { name: name.to_owned(), sequence };
        match value("type")? {
            "b" if self.base.is_some() => return Err("there is a second base"),
            "b" => self.base = Some(part),
            "i" if self.increments.last().is_some_and(|last| last.sequence >= sequence) => {
                return Err("the sequence numbers do not rise");
            }
            "i" => self.increments.push(part),
            "h" => self.history.push(part),
            _ => return Err("type is not b, i or h"),
        }
        Ok(())
    }

    pub(super) fn text(&self) -> String {
        let kinds = [(self.base.as_slice(), 'b'), (&self.history, 'h'), (&self.increments, 'i')];
        let mut text = String::new();
        for (parts, kind) in kinds {
            for Part { name, sequence } in parts {
                _ = writeln!(text, "file {} seq {sequence} type {kind}", join_words(&[name]));
            }
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_survives() {
        for name in ["plain.aof", "with space", "q\"uo'te", "new\nline", "größe"] {
            let base = Some(Part { name: name.into(), sequence: 3 });
            let manifest = Manifest { base, ..Manifest::default() };
            assert_eq!(Manifest::parse(manifest.text().as_bytes()).unwrap(), manifest);
        }
    }

    #[test]
    fn comments_and_unknown_keys_are_skipped() {
        let manifest = Manifest::parse(b"# note\nseq 2 file a type i startoffset 9\r\n").unwrap();
        assert_eq!(manifest.text(), "file a seq 2 type i\n");
    }

    #[test]
    fn nonsense_is_refused() {
        for text in [
            "",
            "file a seq 1 type b",
            "file a seq 1\n",
            "file a seq -1 type i\n",
            "file ../a seq 1 type b\n",
            "file a seq 1 type x\n",
            "file a seq 1 type b\nfile b seq 2 type b\n",
            "file a seq 2 type i\nfile b seq 2 type i\n",
            "file a seq 1 type b\nfile a seq 1 type h\n",
        ] {
            assert!(Manifest::parse(text.as_bytes()).is_err(), "{text:?}");
        }
    }
}
