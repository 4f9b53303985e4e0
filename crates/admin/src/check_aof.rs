//! `check-aof`: checks the form of an append-only file without running it, and cuts its end off.

use std::error::Error;
use std::fmt::Write;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use ochre_disk::{Disk, OsDisk, folder_of};
use ochre_persistence::aof::{Problem, Reader, Record, files_of_manifest, open_file};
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

/// What the files so far say of their age, for `--truncate-to-timestamp`.
struct Dating {
    /// The last second to keep.
    latest: u64,
    /// Whether there is data that no timestamp has shown to be old enough.
    has_undated: bool,
}

const UNDATED: &str = "the log has writes without a timestamp, which may be from after that time; \
    it needs aof-timestamp-enabled yes when it is written. Nothing was cut";

fn newer_base(time: u64) -> Box<dyn Error> {
    format!("this base is from {time}, after that time; restore an older backup. Nothing was cut")
        .into()
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let files = files(&arguments.path)?;
    let mut report = String::new();
    let mut dating =
        arguments.truncate_to_timestamp.map(|latest| Dating { latest, has_undated: false });
    for (index, file) in files.iter().enumerate() {
        let (name, is_last) = (file.display(), index + 1 == files.len());
        let finding = check(file, dating.as_mut()).map_err(|error| format!("{name}: {error}"))?;
        if is_last && dating.as_ref().is_some_and(|it| it.has_undated) {
            return Err(format!("{}: {UNDATED}", arguments.path.display()).into());
        }
        let (keep, why) = match finding {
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

fn check(path: &Path, mut dating: Option<&mut Dating>) -> Result<Finding, Box<dyn Error>> {
    let (mut file, is_rdb) = open_file(&OsDisk, path)?;
    let (mut offset, mut ahead) = (0, Vec::new());
    if is_rdb {
        let mut snapshot = rdb::Reader::new(&mut file, Limits::default(), Checksum::On)?;
        let mut made_at = None;
        while let Some(record) = snapshot.next_record()? {
            if let rdb::Record::Aux { name, value } = record
                && name == b"ctime"
            {
                made_at = seconds(&value);
            }
        }
        match (&mut dating, made_at) {
            (Some(dating), Some(time)) if time > dating.latest => return Err(newer_base(time)),
            (Some(dating), _) => dating.has_undated = made_at.is_none(),
            (None, _) => {}
        }
        (offset, ahead) = (snapshot.offset(), snapshot.surplus().to_vec());
    }
    let (mut reader, mut commands) = (Reader::new(file, offset, ahead), 0);
    let is_base = path.as_os_str().as_encoded_bytes().ends_with(b".base.aof");
    let mut is_stamped = false;
    loop {
        let keep = reader.whole();
        match reader.next_record() {
            Ok(None) => return Ok(Finding::Valid { commands }),
            Ok(Some(Record::Command(_))) => {
                commands += 1;
                dating.iter_mut().for_each(|it| it.has_undated |= !is_stamped);
            }
            Ok(Some(Record::Annotation(text))) => {
                let time = text.strip_prefix(b"TS:").and_then(seconds);
                let (Some(dating), Some(time)) = (&mut dating, time) else { continue };
                if time <= dating.latest {
                    (is_stamped, dating.has_undated) = (true, false);
                } else if is_base && !is_stamped {
                    return Err(newer_base(time));
                } else {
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

fn seconds(digits: &[u8]) -> Option<u64> {
    str::from_utf8(digits).ok()?.parse().ok()
}

/// Returns the backup, which is durable before the file is touched.
fn cut(path: &Path, keep: u64) -> io::Result<PathBuf> {
    let _lock = OsDisk.lock(folder_of(path)).map_err(|error| match error.kind() {
        ErrorKind::WouldBlock => io::Error::other("a server is using it"),
        _ => error,
    })?;
    let mut names = (1..u32::MAX).map(|number| path.with_added_extension(format!("{number}.bak")));
    let backup = names.find(|name| !name.exists()).ok_or(ErrorKind::AlreadyExists)?;
    // A partial copy could be taken for the original.
    fs::copy(path, &backup)
        .and_then(|_| File::open(&backup)?.sync_all())
        .inspect_err(|_| _ = fs::remove_file(&backup))?;
    OsDisk.sync_folder(folder_of(path))?;
    let mut file = OsDisk.append(path)?;
    file.truncate(keep)?;
    file.sync().map(|()| backup)
}
