//! A payload without its footer, which is then added. A value that RESTORE takes survives DUMP, and
//! the commands of its type.

use crc_fast::CrcAlgorithm;
use ochre_protocol::join_words;
use ochre_rdb::payload::Payload;
use ochre_rdb::{Checksum, Limits};

use super::commands::check_values;
use super::{Seeds, Target};
use crate::reply::Value;
use crate::script::{may_loop, play};
use crate::server::{Mode, Server};
use crate::transcripts;

pub(super) const TARGET: Target = Target { name: "restore", check, seeds, mutate: None };

const FOOTER_SIZE: usize = 10;
const SMALL_LIMITS: &[u8] = b"> CONFIG SET list-max-listpack-size 1 set-max-intset-entries 1 \
    set-max-listpack-entries 1 hash-max-listpack-entries 1 zset-max-listpack-entries 1";

/// The forms that only other servers write, each as its type and its value.
pub(super) fn foreign_values() -> impl Iterator<Item = Vec<u8>> {
    let ziplist = b"\x10\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf3\xff";
    let packed = [&[10][..], &[12], &[13], &[14, 1]].map(|start| [start, ziplist].concat());
    let others: [&[u8]; 8] = [
        b"\x01\x02\x01a\xc0\x02",
        b"\x03\x02\x01a\xfe\x01c\x031e2",
        b"\x04\x01\x01a\x01b",
        b"\x05\x01\x01a\0\0\0\0\0\0\xe0\x3f",
        b"\x09\x07\x01\x01a\x01\0b\xff",
        b"\x0f\0\0\x06\0\x01\x01g\x06\0\0\0",
        b"\x14\x0a\x0a\0\0\0\x01\0\x81a\x02\xff",
        b"\x15\0\0\x06\0\0\0\0\0\x01\x01\x01g\x06\0\x01\0\x01\x01c\x01\0\0\0\0\0\0\0\x02\0\0\0\0\0\0\0\0",
    ];
    packed.into_iter().chain(others.map(Vec::from))
}

pub(super) fn with_checksum(bytes: &[u8]) -> Vec<u8> {
    [bytes, &crc_fast::checksum(CrcAlgorithm::Crc64Redis, bytes).to_le_bytes()].concat()
}

/// `%` stands for a stream's first group.
fn exercises(kind: &[u8]) -> &'static str {
    match kind {
        b"string" => {
            "GETRANGE k 1 -2; BITCOUNT k; PFCOUNT k; PFCOUNT k k; PFMERGE m k; PFADD k a b c;\
             PFCOUNT k; INCR k; INCRBYFLOAT k 0.5; APPEND k x"
        }
        b"list" => {
            "LRANGE k 0 -1; LPOS k a RANK -1; SORT k ALPHA; LINSERT k AFTER a b; LSET k -1 x;\
             LMOVE k k LEFT RIGHT; LREM k -1 a; LTRIM k 1 -2; RPOP k 2"
        }
        b"set" => {
            "SSCAN k 0; SRANDMEMBER k -3; SORT k; SINTERSTORE m k k; SADD k 7; SADD k a; SREM k 1;\
             SDIFF k m; SPOP k 2"
        }
        b"hash" => {
            "HSCAN k 0; HRANDFIELD k -3 WITHVALUES; HINCRBY k a 1; HINCRBYFLOAT k b 0.5;\
             HSET k f #70; HDEL k a; HGETALL k"
        }
        b"zset" => {
            "ZRANGE k 0 -1 WITHSCORES; ZRANGE k + - BYLEX REV; ZRANK k a; ZCOUNT k (0 inf;\
             GEOSEARCH k FROMLONLAT 0 0 BYRADIUS 30000 km ASC WITHCOORD; GEOHASH k a; GEOPOS k a;\
             ZUNIONSTORE m 2 k k WEIGHTS 1 -1; ZINCRBY k 1 a; ZADD k 1 #70; ZREMRANGEBYLEX k [a (c;\
             ZPOPMAX k 2"
        }
        _ => {
            "XINFO GROUPS k; XINFO CONSUMERS k %; XREVRANGE k + -; XPENDING k %;\
             XPENDING k % IDLE 1 - + 9; XREADGROUP GROUP % c STREAMS k 0;\
             XAUTOCLAIM k % c 0 0; XREADGROUP GROUP % c STREAMS k 0; XADD k * f v;\
             XREADGROUP GROUP % d COUNT 2 STREAMS k >; XCLAIM k % d 0 1-1 2-0 FORCE;\
             XDEL k 1-1 2-0; XINFO STREAM k FULL; XACK k % 1-0 1-1; XTRIM k MAXLEN ~ 1;\
             XTRIM k MINID 3; XREADGROUP GROUP % c STREAMS k >; XGROUP DELCONSUMER k % c;\
             XINFO STREAM k"
        }
    }
}

fn check(body: &[u8]) {
    let bytes = with_checksum(&[body, &[11, 0]].concat());
    let payload = Payload::open(&bytes, Checksum::On).unwrap();
    if payload.libraries().is_ok_and(|sources| !sources.iter().any(|source| may_loop(source))) {
        Server::new(Mode::Standalone).insist(&[b"FUNCTION", b"RESTORE", &bytes]);
    }
    if payload.entry(b"k", None, Limits::default()).is_err() {
        return;
    }
    let server = &mut Server::new(Mode::Standalone);
    if body.len().is_multiple_of(2) {
        play(SMALL_LIMITS, server);
    }
    assert_eq!(server.insist(&[b"RESTORE", b"k", b"0", &bytes]).text(), b"OK");
    let Some(dump) = server.ask(&[b"DUMP", b"k"]) else { return };
    assert_eq!(server.insist(&[b"RESTORE", b"copy", b"0", dump.text()]).text(), b"OK");
    let [original, copy] = [&b"k"[..], b"copy"].map(|key| {
        let digest = server.insist(&[b"DEBUG", b"DIGEST-VALUE", key]);
        let stream = server.insist(&[b"XINFO", b"STREAM", key, b"FULL"]);
        (digest, ["entries-added", "groups"].map(|name| stream.field(name).clone()))
    });
    assert_eq!(original, copy, "DUMP changes a value");

    let group = original.1[1].items().first().map_or(&[][..], |group| group.field("name").text());
    let group = join_words(&[group]);
    let script = exercises(server.insist(&[b"TYPE", b"k"]).text()).replace(';', "\n> ");
    let script = script.replace('%', &group);
    play(format!("> MEMORY USAGE k\n> {script}").as_bytes(), server);
    check_values(server);
}

fn seeds() -> Seeds {
    let own = transcripts::outcomes().flat_map(|mut server| {
        server.ask(&[b"CONFIG", b"SET", b"rdbcompression", b"no"]);
        let mut dumps = vec![server.ask(&[b"FUNCTION", b"DUMP"])];
        for key in server.ask(&[b"KEYS", b"*"]).iter().flat_map(Value::items).take(20) {
            dumps.push(server.ask(&[b"DUMP", key.text()]));
        }
        dumps.into_iter().flatten().filter_map(|dump| {
            dump.text().split_last_chunk::<FOOTER_SIZE>().map(|(body, _)| body.to_vec())
        })
    });
    Box::new(foreign_values().chain(own))
}
