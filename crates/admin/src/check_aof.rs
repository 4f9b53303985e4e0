//! `check-aof`: checks the form of an append-only file without running it, and cuts its end off.

use std::error::Error;
use std::fmt::Write;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use ochre_persistence::aof::{Problem, Reader, Record, files_of_manifest, open_file};
use ochre_persistence::disk::{Disk, OsDisk, folder_of};
use ochre_rdb::{self as rdb, Checksum, Limits};

use crate::Outcome;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A manifest, the folder that holds it, or a single file
    path: PathBuf,
    /// Cut the last file back to what is whole, after copying it to FILE.N.bak
    #[arg(long)]
    fix: bool,
    /// In the same way, cut off what was written after this Unix time
    #[arg(long, value_name = "SECONDS", conflicts_with = "fix")]
    truncate_to_timestamp: Option<u64>,
}

enum Finding {
    Valid {
        commands: u64,
    },
    /// With the reason why what follows `keep` is unwanted.
    Cut {
        keep: u64,
        why: String,
    },
    Faulty {
        keep: u64,
        problem: Problem,
    },
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let files = files(&arguments.path)?;
    let mut report = String::new();
    for (index, file) in files.iter().enumerate() {
        let (name, is_last) = (file.display(), index + 1 == files.len());
        let finding = check(file, arguments.truncate_to_timestamp);
        let (keep, why) = match finding.map_err(|error| format!("{name}: {error}"))? {
            Finding::Valid { commands } => {
                writeln!(report, "{name}: {commands} commands")?;
                continue;
            }
            Finding::Faulty { keep, problem } if is_last && !arguments.fix => {
                let lost = OsDisk.size(file)? - keep;
                return Err(format!(
                    "{name}: {problem}\n--fix would cut off its last {lost} bytes"
                )
                .into());
            }
            Finding::Faulty { keep, problem } => (keep, problem.to_string()),
            Finding::Cut { keep, why } => (keep, why),
        };
        if !is_last {
            return Err(
                format!("{name}: {why}\nIt cannot be cut, since later files build on it").into()
            );
        }
        let backup = cut(file, keep).map_err(|error| format!("cannot cut {name}: {error}"))?;
        writeln!(
            report,
            "{name}: {why}\nCut to {keep} bytes; the original is {}",
            backup.display()
        )?;
    }
    report += "No command was run. A server still refuses to load one that it cannot apply.\n";
    Ok(format!("{report}{} is valid\n", arguments.path.display()))
}

fn files(path: &Path) -> Result<Vec<PathBuf>, Box<dyn Error>> {
    let is_manifest = |path: &Path| path.extension().is_some_and(|it| it == "manifest");
    if is_manifest(path) {
        return Ok(files_of_manifest(&OsDisk, path)?);
    } else if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let is_temporary = |path: &Path| {
        path.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(b"temp-"))
    };
    let mut manifests = OsDisk.list(path)?;
    manifests.retain(|path| is_manifest(path) && !is_temporary(path));
    match &manifests[..] {
        [manifest] => files(manifest),
        _ => Err(format!("{} holds {} manifests", path.display(), manifests.len()).into()),
    }
}

fn check(path: &Path, latest: Option<u64>) -> Result<Finding, Box<dyn Error>> {
    let (mut file, is_rdb) = open_file(&OsDisk, path)?;
    let (mut offset, mut ahead) = (0, Vec::new());
    if is_rdb {
        let mut snapshot = rdb::Reader::new(&mut file, Limits::default(), Checksum::On)?;
        while snapshot.next_record()?.is_some() {}
        (offset, ahead) = (snapshot.offset(), snapshot.surplus().to_vec());
    }
    let (mut reader, mut commands) = (Reader::new(file, offset, ahead), 0);
    loop {
        let keep = reader.whole();
        match reader.next_record() {
            Ok(None) => return Ok(Finding::Valid { commands }),
            Ok(Some(Record::Command(_))) => commands += 1,
            Ok(Some(Record::Annotation(text))) => {
                if let Some(time) =
                    timestamp(text).filter(|time| latest.is_some_and(|it| *time > it))
                {
                    return Ok(Finding::Cut {
                        keep,
                        why: format!("from offset {keep} on, it is from {time} or later"),
                    });
                }
            }
            Err(Problem::Io(error)) => return Err(error.into()),
            Err(problem) => return Ok(Finding::Faulty { keep, problem }),
        }
    }
}

fn timestamp(annotation: &[u8]) -> Option<u64> {
    str::from_utf8(annotation.strip_prefix(b"TS:")?).ok()?.parse().ok()
}

/// Returns the backup, which is durable before the file is touched.
fn cut(path: &Path, keep: u64) -> io::Result<PathBuf> {
    let _lock = OsDisk.lock(folder_of(path)).map_err(|error| match error.kind() {
        ErrorKind::WouldBlock => io::Error::other("a server is using it"),
        _ => error,
    })?;
    let mut names = (1..u32::MAX).map(|number| path.with_added_extension(format!("{number}.bak")));
    let backup = names.find(|name| !name.exists()).ok_or(ErrorKind::AlreadyExists)?;
    fs::copy(path, &backup)?;
    File::open(&backup)?.sync_all()?;
    OsDisk.sync_folder(folder_of(path))?;
    let mut file = OsDisk.append(path)?;
    file.truncate(keep)?;
    file.sync().map(|()| backup)
}
