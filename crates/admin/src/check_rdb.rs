//! `check-rdb`: reads a file as the server would, but keeps only a fingerprint of each key.

use std::collections::{BTreeMap, HashSet};
use std::error::Error;
use std::fmt::{self, Display};
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};

use ochre_rdb::{Checksum, Limits, Reader, Record, Version};

use crate::Outcome;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The file to check; it is not changed
    file: PathBuf,
}

pub(crate) fn run(Arguments { file }: &Arguments) -> Outcome {
    let summary = check(file).map_err(|error| format!("{}: {error}", file.display()))?;
    Ok(format!("{summary}{} is valid\n", file.display()))
}

struct Summary {
    version: Version,
    bytes: u64,
    aux: Vec<(Vec<u8>, Vec<u8>)>,
    libraries: u64,
    empty_keys: u64,
    databases: BTreeMap<u64, Database>,
}

#[derive(Default)]
struct Database {
    fingerprints: HashSet<[u64; 2]>,
    with_expiry: u64,
    kinds: BTreeMap<&'static str, u64>,
}

fn check(path: &Path) -> Result<Summary, Box<dyn Error>> {
    let mut reader = Reader::new(File::open(path)?, Limits::default(), Checksum::On)?;
    let mut summary = Summary {
        version: reader.version(),
        bytes: 0,
        aux: Vec::new(),
        libraries: 0,
        empty_keys: 0,
        databases: BTreeMap::new(),
    };
    let hasher = RandomState::new();
    while let Some(record) = reader.next_record()? {
        match record {
            Record::Aux { name, value } => summary.aux.push((name, value)),
            Record::Library(_) => summary.libraries += 1,
            Record::EmptyKey => summary.empty_keys += 1,
            Record::SizeHint { .. } => {}
            Record::Key { db, entry, .. } => {
                let database = summary.databases.entry(db).or_default();
                let fingerprint = [0, 1].map(|half: u8| hasher.hash_one((half, entry.key())));
                if !database.fingerprints.insert(fingerprint) {
                    let key = entry.key().escape_ascii();
                    return Err(format!("the key \"{key}\" occurs twice in database {db}").into());
                }
                database.with_expiry += u64::from(entry.deadline().is_some());
                *database.kinds.entry(entry.value().kind().name()).or_default() += 1;
            }
        }
    }
    Ok(Summary { bytes: reader.offset(), ..summary })
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "RDB version {}, {} bytes", self.version, self.bytes)?;
        for (name, value) in &self.aux {
            writeln!(f, "{}: {}", name.escape_ascii(), value.escape_ascii())?;
        }
        writeln!(f, "function libraries: {}", self.libraries)?;
        if self.empty_keys > 0 {
            writeln!(f, "empty collections, which are not loaded: {}", self.empty_keys)?;
        }
        for (db, Database { fingerprints, with_expiry, kinds }) in &self.databases {
            write!(f, "db{db}: keys={} expires={with_expiry}", fingerprints.len())?;
            kinds.iter().try_for_each(|(kind, count)| write!(f, " {kind}={count}"))?;
            writeln!(f)?;
        }
        Ok(())
    }
}
