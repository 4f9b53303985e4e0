//! A script of requests from several clients. Each gets one well-formed reply, every value that
//! they leave can be loaded again, and their log replays to the same data.

use std::fs;

use ochre_protocol::join_words;
use ochre_rdb::payload::Payload;
use ochre_rdb::{Checksum, Limits};

use super::{Seeds, Target};
use crate::grammar::{self, Author};
use crate::reply::Value;
use crate::script::{contains, mode_of, play};
use crate::server::{Mode, Server};
use crate::{mutation, transcripts};

pub(super) const TARGET: Target =
    Target { name: "commands", check, seeds, mutate: Some(mutation::mutate) };

/// With these, the data may rightly differ from what the log gives.
const BEYOND_THE_LOG: [&str; 4] = ["set_repl", "reload", "loadaof", "hll-sparse-max-bytes"];

fn check(script: &[u8]) {
    let mut server = Server::new(mode_of(script));
    play(script, &mut server);
    check_values(&mut server);
    // A replay costs more than most scripts do.
    let is_logged = |word: &&str| !contains(&script.to_ascii_lowercase(), word);
    if script.len().is_multiple_of(4) && BEYOND_THE_LOG.iter().all(is_logged) {
        check_log(&mut server);
    }
}

/// The script may have locked the observer out, and then nothing is checked.
pub(super) fn check_values(server: &mut Server) {
    for key in server.ask(&[b"KEYS", b"*"]).iter().flat_map(Value::items).take(20) {
        if let Some(Value::Text(dump)) = server.ask(&[b"DUMP", key.text()]) {
            let payload = Payload::open(&dump, Checksum::On).expect("a sound footer");
            payload.entry(b"k", None, Limits::default()).expect("a value cannot be loaded again");
        }
    }
}

fn check_log(server: &mut Server) {
    let Some(digest @ Value::Text(_)) = server.ask(&[b"DEBUG", b"DIGEST"]) else { return };
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("appendonly.aof"), server.take_log()).unwrap();
    let mut copy = Server::load(dir, true).expect("the log does not load");
    assert!(copy.insist(&[b"DEBUG", b"DIGEST"]) == digest, "the log gives other data");
}

fn seeds() -> Seeds {
    let starts = [
        (Mode::Standalone, "> SET k 1"),
        (Mode::Cluster, "@cluster primary\n> SET k 1"),
        (Mode::Sentinel, "@sentinel mode\n> SENTINEL MONITOR k 127.0.0.1 7001 1"),
    ];
    let made_up = starts.into_iter().flat_map(|(mode, start)| {
        let commands = grammar::commands(mode).iter();
        commands.filter(move |it| mode != Mode::Cluster || it.group == b"cluster").map(move |it| {
            let (random, context) = (&mut fastrand::Rng::with_seed(1), Vec::new());
            format!("{start}\n> {}", join_words(&Author { random, context }.request(it))).into()
        })
    });
    Box::new(transcripts::scripts().into_iter().chain(made_up))
}
