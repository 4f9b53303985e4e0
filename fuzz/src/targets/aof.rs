//! An incremental file, and perhaps a base and a manifest, with a line `--` between them. A line
//! that starts with `> ` stands for its command in RESP. What the reader calls whole is readable
//! alone, and a server that has started from the files gives the same data when it starts again.

use std::fs;

use ochre_disk::OsDisk;
use ochre_persistence::aof::{Problem, Reader, files_of_manifest};
use ochre_protocol::{encode_command, split_words};

use super::{Seeds, Target};
use crate::script::{contains, may_loop, request};
use crate::server::Server;
use crate::{mutation, transcripts};

pub(super) const TARGET: Target = Target { name: "aof", check, seeds, mutate: Some(mutate) };

const MANIFEST: &str = "file b seq 1 type b\nfile h seq 1 type h\nfile i seq 2 type i\n";
/// Commands of older logs whose effect may differ from one replay to the next.
const RANDOM: [&str; 3] = ["spop", "rand", "eval"];

fn files_of(input: &[u8]) -> Vec<Vec<u8>> {
    let mut files = vec![Vec::new()];
    for line in input.split_inclusive(|byte| *byte == b'\n') {
        let file = files.last_mut().unwrap();
        match line.strip_prefix(b"> ").and_then(split_words) {
            Some(words) => request(&words).iter().for_each(|it| encode_command(file, it.iter())),
            None if line == b"--\n" => files.push(Vec::new()),
            None => file.extend(line),
        }
    }
    files
}

/// Where the whole part ends, and whether that is all.
fn read(log: &[u8]) -> (usize, Result<(), Problem>) {
    let mut reader = Reader::new(log, 0, Vec::new());
    let end = loop {
        match reader.next_record() {
            Ok(Some(_)) => {}
            end => break end.map(drop),
        }
    };
    (reader.whole() as usize, end)
}

fn check(input: &[u8]) {
    let files = files_of(input);
    let (whole, end) = read(&files[0]);
    assert!(end.is_err() || whole == files[0].len(), "the end of a file is ignored");
    assert!(matches!(read(&files[0][..whole]), (all, Ok(())) if all == whole), "not whole");
    if matches!(end, Err(Problem::Damaged { .. })) || may_loop(input) {
        return;
    }

    let dir = tempfile::tempdir().unwrap();
    let folder = dir.path().join("appendonlydir");
    let (manifest, path) = (files.get(2), folder.join("appendonly.aof.manifest"));
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join("i"), &files[0]).unwrap();
    fs::write(folder.join("b"), files.get(1).map_or(&[][..], |base| base)).unwrap();
    fs::write(&path, manifest.map_or(MANIFEST.as_bytes(), |manifest| manifest)).unwrap();
    let Ok(listed) = files_of_manifest(&OsDisk, &path) else { return };
    assert!(listed.iter().all(|file| file.parent() == Some(&folder)), "a file is elsewhere");
    // A server removes and cuts files, so it is not left to that check to keep it in its folder.
    if manifest.is_some_and(|text| text.iter().any(|byte| b"/\\".contains(byte))) {
        return;
    }

    let Ok(mut server) = Server::load(dir, true) else { return };
    let digest = server.insist(&[b"DEBUG", b"DIGEST"]);
    let mut server = Server::load(server.stop(), true).expect("a second start fails");
    let is_random = RANDOM.iter().any(|word| contains(&input.to_ascii_lowercase(), word));
    assert!(server.insist(&[b"DEBUG", b"DIGEST"]) == digest || is_random, "it gives other data");
}

fn mutate(input: &[u8], random: &mut fastrand::Rng) -> Option<Vec<u8>> {
    input.starts_with(b"> ").then(|| mutation::mutate(input, random))?
}

fn seeds() -> Seeds {
    let id = "0123456789".repeat(4);
    let notes = format!(
        "#TS:1\r\n#REPL:at 1 {id} 7 0 {id}:3 -\r\n> SET a 1\n#REPL:part a%J\r\n#REPL:aside b\r\n\
         #REPL:local\r\n> DEL a\n#REPL:shared\r\n#REPL:closed\r\n"
    );
    let folder = [&b"> SET a 1\n--\nREDIS0004\0\x01k\x01v\xff#\n--\n"[..], MANIFEST.as_bytes()];
    let logs = transcripts::outcomes().map(|mut server| server.take_log());
    let scripts = transcripts::scripts().into_iter();
    Box::new([notes.into(), folder.concat()].into_iter().chain(logs).chain(scripts))
}
