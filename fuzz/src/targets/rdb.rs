//! An RDB file without its checksum, which is then added. It reads the same however it arrives, and
//! a server that has started from it can save and load the same data.

use std::fs;
use std::io::Read;

use ochre_rdb::{Checksum, Limits, Reader, Record};
use ochre_storage::UnixMillis;

use super::restore::{foreign_values, with_checksum};
use super::{Seeds, Target};
use crate::script::may_loop;
use crate::server::{START, Server};
use crate::transcripts;

pub(super) const TARGET: Target = Target { name: "rdb", check, seeds, mutate: None };

#[derive(Debug, Default, PartialEq)]
struct Summary {
    keys: Vec<(u64, Vec<u8>, usize)>,
    has_expired_keys: bool,
    may_loop: bool,
}

fn read(source: impl Read + Send) -> Result<Summary, String> {
    let reader = Reader::new(source, Limits::default(), Checksum::On);
    let (mut reader, mut summary) = (reader.map_err(|it| it.to_string())?, Summary::default());
    while let Some(record) = reader.next_record().map_err(|error| error.to_string())? {
        match record {
            Record::Key { db, entry, .. } => {
                summary.keys.push((db, entry.key().into(), entry.value().elements()));
                summary.has_expired_keys |= entry.is_expired(UnixMillis(START.as_millis() as i64));
            }
            Record::Library(source) => summary.may_loop |= may_loop(&source),
            _ => {}
        }
    }
    Ok(summary)
}

fn check(input: &[u8]) {
    let file = with_checksum(input);
    let summary = read(&file[..]);
    let (front, back) = file.split_at(usize::from(file[file.len() - 1]) * file.len() / 256);
    assert_eq!(read(front.chain(back)), summary, "a cut changes the records");
    let Ok(Summary { may_loop: false, has_expired_keys, .. }) = summary else { return };

    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("dump.rdb"), &file).unwrap();
    let Ok(mut server) = Server::load(dir, false) else { return };
    let digest = server.insist(&[b"DEBUG", b"DIGEST"]);
    let reloaded = server.insist(&[b"DEBUG", b"RELOAD"]);
    assert_eq!(reloaded.text(), b"OK", "what was loaded does not load again: {reloaded:?}");
    let is_same = server.insist(&[b"DEBUG", b"DIGEST"]) == digest;
    assert!(is_same || has_expired_keys, "saving changes the data");
}

fn seeds() -> Seeds {
    let foreign = foreign_values().map(|value| {
        let start = b"REDIS0011\xfe\x01\xfd\0\0\0\x7f\xf8\x05";
        [start, &value[..1], b"\x01k", &value[1..], b"\xff"].concat()
    });
    let own = transcripts::outcomes().filter_map(|mut server| {
        server.ask(&[b"SAVE"]);
        let file = fs::read(server.dir().join("dump.rdb")).ok()?;
        Some(file.split_last_chunk::<8>()?.0.to_vec())
    });
    Box::new(foreign.chain(own))
}
