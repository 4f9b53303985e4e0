//! A type that is defined outside the engine, as JSON would be, goes through all that a key can.
//!
//! The list of types and the count of memory are the whole process's, so this binary has one test.

#[path = "transcripts/cluster.rs"]
mod cluster;
#[path = "transcripts/render.rs"]
mod render;
#[expect(dead_code)]
#[path = "transcripts/session.rs"]
mod session;

use std::sync::Mutex;
use std::time::{Duration, Instant};

use ochre_commands::{
    Args, BadRegistration, Command, Context, Family, KeySpec, Registration, Result, categories,
    flags, key_flags, register_types,
};
use ochre_config::Config;
use ochre_dataset::Event;
use ochre_storage::added::{Field, Fields, Malformed, ValueType};
use ochre_storage::memory::{self, Allocator, Piece, Shared, allocation_size};
use session::Session;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

/// While the test holds this, a snapshot keeps its loans.
static SAVING: Mutex<()> = Mutex::new(());

/// A stack of pages.
#[derive(Clone, Default)]
struct Pile(Vec<Shared<Vec<u8>>>);

impl ValueType for Pile {
    const NAME: &'static str = "toy-Pile1";
    const VERSION: u16 = 2;

    fn save(&self, put: &mut dyn FnMut(Field<'_>)) {
        drop(SAVING.lock());
        put(Field::Float(0.5));
        put(Field::Double(-0.25));
        put(Field::Integer(self.0.len() as u64));
        self.0.iter().for_each(|page| put(Field::Bytes(page)));
    }

    fn load(fields: &mut dyn Fields, version: u16) -> std::result::Result<Self, Malformed> {
        if version > 1 && (fields.float()?, fields.double()?) != (0.5, -0.25) {
            return Err(Malformed("a pile has the wrong marks"));
        }
        let pages = (0..fields.integer()?).map(|_| fields.bytes().map(Shared::new));
        pages.collect::<std::result::Result<_, _>>().map(Self)
    }

    fn heap_size(&self, _: usize) -> usize {
        self.own_size() + self.0.iter().map(Shared::piece_size).sum::<usize>()
    }

    fn own_size(&self) -> usize {
        allocation_size(self.0.capacity() * size_of::<usize>())
    }

    fn disown(&self) {
        self.0.iter().for_each(Piece::disown);
    }

    fn elements(&self) -> usize {
        self.0.len()
    }

    fn is_spent(&self) -> bool {
        self.0.is_empty()
    }
}

const WRITTEN: &[KeySpec] = &[KeySpec::at(1, key_flags![RW | UPDATE])];

const PILE: Registration = Registration::of::<Pile>(&[Family {
    group: "module",
    categories: categories![],
    commands: &[
        Command::new("pile.push", 4, flags![WRITE | DENYOOM], push).keys(WRITTEN),
        Command::new("pile.pop", 2, flags![WRITE], pop).keys(WRITTEN),
        Command::new("pile.len", 2, flags![READONLY], len)
            .keys(&[KeySpec::at(1, key_flags![RO | ACCESS])]),
    ],
}]);

/// Takes a number of pages, and their size.
fn push(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let (key, count, size) = (args.key()?, args.count()?, args.count()?);
    let mut pile = cx.db.edit_or_create::<Pile>(key, Event::module("pile.push"))?;
    pile.0.extend((0..count).map(|_| Shared::new(vec![b'x'; size])));
    cx.reply.integer(pile.0.len());
    Ok(())
}

fn pop(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let pile = cx.db.edit::<Pile>(args.key()?, Event::module("pile.pop"))?;
    cx.reply.integer(pile.and_then(|mut pile| pile.0.pop()).map_or(0, |page| page.len()));
    Ok(())
}

fn len(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    cx.reply.integer(cx.db.get::<Pile>(args.key()?)?.map_or(0, |pile| pile.0.len()));
    Ok(())
}

impl Session {
    fn ask(&mut self, command: &str) -> String {
        self.send("", command).concat()
    }

    #[track_caller]
    fn expect(&mut self, exchanges: &[(&str, &str)]) {
        for (command, reply) in exchanges {
            let actual = self.ask(command);
            let is_expected =
                actual == *reply || reply.starts_with('-') && actual.contains(&reply[1..]);
            assert!(is_expected, "{command} gave {actual}, not {reply}");
        }
    }

    #[track_caller]
    fn await_info(&mut self, field: &str) {
        let deadline = Instant::now() + Duration::from_secs(60);
        while !self.ask("INFO").contains(&format!("\\n{field}\\r")) {
            assert!(Instant::now() < deadline, "INFO never had {field}");
            self.advance(10);
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    fn restarted(self, config: Config) -> Self {
        let dir = { self }.dir;
        let mut session = Self::in_dir(config, dir);
        session.engine.open_files().unwrap();
        session.await_info("loading:0");
        session
    }
}

/// A command that restores `k` from a pile of this version and these fields.
fn restore(version: u16, fields: &[u8]) -> String {
    let id = 0xb68c_be3e_295e_d400 | u64::from(version);
    let mut payload = [&[7, 0x81][..], &id.to_be_bytes(), fields, &[10, 0]].concat();
    let step = |crc: u64, _| (crc >> 1) ^ ((crc & 1) * 0x95ac_9329_ac4b_c9b5);
    let crc = payload.iter().fold(0, |crc, byte| (0..8).fold(crc ^ u64::from(*byte), step));
    payload.extend(crc.to_le_bytes());
    let text: String = payload.iter().map(|byte| format!("\\x{byte:02x}")).collect();
    format!("RESTORE k 0 \"{text}\" REPLACE")
}

fn is_a_key_like_any_other(session: &mut Session) {
    session.expect(&[
        ("PILE.PUSH a 2 3", "2"),
        ("SET text v", "OK"),
        ("TYPE a", "toy-Pile1"),
        ("OBJECT ENCODING a", "\"raw\""),
        ("SCAN 0 COUNT 100 TYPE toy-pile1", "[\"0\", [\"a\"]]"),
        ("PILE.LEN text", "-WRONGTYPE"),
        ("PILE.POP text", "-WRONGTYPE"),
        ("LPUSH a x", "-WRONGTYPE"),
        ("SORT a", "-WRONGTYPE"),
        ("COPY a b", "1"),
        ("RENAME b c", "OK"),
    ]);
    let dump = session.ask("DUMP a");
    session.expect(&[(&format!("RESTORE restored 0 {dump}"), "OK")]);
    let digest = session.ask("DEBUG DIGEST-VALUE a");
    session.expect(&[
        ("DEBUG DIGEST-VALUE c", &digest),
        ("DEBUG DIGEST-VALUE restored", &digest),
        ("PILE.POP c", "3"),
    ]);
    assert_ne!(session.ask("DEBUG DIGEST-VALUE c"), digest);
    session.expect(&[("PILE.POP c", "3"), ("EXISTS c", "0"), ("PILE.LEN a", "2")]);
}

fn has_the_stored_form_of_a_module(session: &mut Session) {
    let marks = b"\x03\0\0\0\x3f\x04\0\0\0\0\0\0\xd0\xbf";
    let pages = b"\x02\x01\x05\x02hi\x00";
    session.expect(&[
        (&restore(2, &[&marks[..], pages].concat()), "OK"),
        (&restore(1, pages), "OK"),
        (&restore(3, pages), "-version 3 of the type toy-Pile1, which is newer"),
        (&restore(1 << 13, pages), "-module type toy-Pile9, and Ochre has no modules"),
        (&restore(2, pages), "-Bad data format"),
        (&restore(1, b"\x02\x01\x05\x02hi\x02\x01\x00"), "-Bad data format"),
        (&restore(1, b"\x02\x80\xff\xff\xff\xff\x05\x02hi\x00"), "-Bad data format"),
        (&restore(1, b"\x02\x00\x00"), "-Bad data format"),
        ("PILE.POP k", "2"),
    ]);
}

const PAGE: usize = 1 << 16;

/// How many pages more are counted than at `before`, to the nearest.
fn pages_since(before: usize) -> isize {
    ((memory::counted() as f64 - before as f64) / PAGE as f64).round() as isize
}

fn is_lent_to_a_snapshot(mut session: Session) -> Session {
    session.expect(&[("PILE.PUSH big 100 65536", "100"), ("PILE.PUSH gone 100 65536", "100")]);
    assert_eq!(session.ask("MEMORY USAGE big").parse::<usize>().unwrap() / PAGE, 100);
    let digest = session.ask("DEBUG DIGEST");

    let saving = SAVING.lock();
    session.expect(&[("BGSAVE", "Background saving started")]);
    let (counted, used) = (memory::counted(), memory::used());
    (0..50).for_each(|_| session.expect(&[("PILE.POP big", "65536")]));
    session.expect(&[("DEL gone", "1")]);
    // The snapshot's thread takes its buffers meanwhile.
    assert!((-155..=-145).contains(&pages_since(counted)), "{}", pages_since(counted));
    assert!(memory::used().abs_diff(used) < 20 * PAGE, "pages are neither freed nor copied");
    drop(saving);
    session.await_info("rdb_bgsave_in_progress:0");

    let mut session = session.restarted(Config::default());
    session.expect(&[("DEBUG DIGEST", &digest), ("PILE.LEN big", "100")]);
    session
}

fn is_freed_and_evicted(session: &mut Session) {
    let counted = memory::counted();
    session.expect(&[("UNLINK gone", "1")]);
    assert_eq!(pages_since(counted), -100);
    session.await_info("lazyfreed_objects:1");

    let limit = format!("CONFIG SET maxmemory {}", memory::counted() - 50 * PAGE);
    session.expect(&[
        ("EXPIRE big 1000", "1"),
        (&limit, "OK"),
        ("PILE.PUSH a 1 1", "-OOM"),
        ("CONFIG SET maxmemory-policy volatile-lru", "OK"),
        ("PILE.PUSH a 1 1", "3"),
        ("EXISTS big", "0"),
        ("CONFIG SET maxmemory 0", "OK"),
    ]);
}

fn is_in_the_append_only_file(mut session: Session, preamble: &str) -> Session {
    session.expect(&[
        ("PEXPIREAT a 1800000000000", "1"),
        (&format!("CONFIG SET appendonly no aof-use-rdb-preamble {preamble}"), "OK"),
        ("CONFIG SET appendonly yes", "OK"),
    ]);
    session.await_info("aof_rewrites:1");
    session.await_info("aof_rewrite_in_progress:0");
    let digest = session.ask("DEBUG DIGEST");
    let mut files = session.dir.path().join("appendonlydir").read_dir().unwrap();
    let base = if preamble == "yes" { ".base.rdb" } else { ".base.aof" };
    assert!(files.any(|file| file.unwrap().file_name().to_str().unwrap().ends_with(base)));
    session.ask(&format!("PILE.PUSH {preamble} 7 1"));
    session.ask("SHUTDOWN NOSAVE");

    let mut session = session.restarted(Config { appendonly: true, ..Config::default() });
    session.expect(&[
        (&format!("PILE.LEN {preamble}"), "7"),
        ("CONFIG SET appendonly no", "OK"),
        (&format!("DEL {preamble}"), "1"),
        ("DEBUG DIGEST", &digest),
    ]);
    session
}

#[test]
fn a_type_from_outside_works_everywhere() {
    assert_eq!(register_types(&[PILE, PILE]), Err(BadRegistration::SameName(Pile::NAME)));
    register_types(&[PILE]).unwrap();
    assert_eq!(register_types(&[]), Err(BadRegistration::TooLate));

    let mut session = Session::new();
    is_a_key_like_any_other(&mut session);
    has_the_stored_form_of_a_module(&mut session);
    let mut session = is_lent_to_a_snapshot(session);
    is_freed_and_evicted(&mut session);
    ["yes", "no"].into_iter().fold(session, is_in_the_append_only_file);
}
