//! A byte that chooses the use, and then JSON, MessagePack, a `struct` format with a line of data,
//! or Lua code. What a library decodes survives encoding, and code gives one well-formed reply.

use std::cell::RefCell;
use std::time::Duration;

use ochre_protocol::{Args, OwnedArgs, Protocol, Reply};
use ochre_scripting::{
    Access, Host, Inputs, Libraries, LoadLimits, MemoryLimit, OnConflict, Propagation, Retention,
    Script, ScriptCache, Verdict,
};

use super::{Seeds, Target};
use crate::reply::Value;
use crate::script::lines;
use crate::transcripts;

pub(super) const TARGET: Target = Target { name: "lua", check, seeds, mutate: None };

const MEMORY: MemoryLimit = MemoryLimit(8 << 20);
/// How often code may ask whether to go on.
const FUEL: usize = 20;
const ROUND_TRIPS: &str = include_str!("round_trips.lua");
/// What `redis.call` gets, by its number of arguments.
const REPLIES: [&str; 4] = [
    "*3\r\n:1\r\n$1\r\na\r\n$-1\r\n",
    "+OK\r\n",
    "-ERR no\r\n",
    "%2\r\n,1.5\r\n~1\r\n#t\r\n(12\r\n=5\r\ntxt:a\r\n",
];

thread_local! {
    static CACHE: RefCell<ScriptCache> = RefCell::default();
}

struct Canned {
    fuel: usize,
}

impl Host for Canned {
    fn call(&mut self, command: Args<'_>, reply: &mut Reply) {
        reply.raw(REPLIES[command.len() % REPLIES.len()].as_bytes());
    }

    fn access(&mut self, _: Args<'_>) -> Access {
        Access::Granted
    }

    fn propagate(&mut self, _: Propagation) {}

    fn still_running(&mut self) -> Verdict {
        self.fuel = self.fuel.saturating_sub(1);
        if self.fuel == 0 { Verdict::Kill } else { Verdict::Continue }
    }
}

fn run(script: &Script, arguments: &[&[u8]], protocol: Protocol, fuel: usize) -> Value {
    let command: OwnedArgs = [&b"EVAL"[..], b"", b"1", b"k"].iter().chain(arguments).collect();
    let inputs = Inputs { command: command.as_args(), key_count: 1, memory_limit: MEMORY };
    let mut reply = Reply::new(protocol);
    if let Err(failure) = script.run(inputs, &mut Canned { fuel }, &mut reply) {
        reply.error(failure.message);
    }
    let [value] = Value::read_all(reply.contiguous()).try_into().expect("not one reply");
    value
}

fn check(input: &[u8]) {
    let Some((choice, text)) = input.split_first() else { return };
    let protocol = if choice & 4 == 0 { Protocol::Resp2 } else { Protocol::Resp3 };
    if let Some(library) = ["cjson", "cmsgpack", "struct"].get(usize::from(choice & 3)) {
        let source = ROUND_TRIPS.as_bytes();
        let loaded = CACHE.with_borrow_mut(|it| it.load(source, Retention::Permanent, MEMORY));
        let outcome = run(&loaded.unwrap().0, &[library.as_bytes(), text], protocol, usize::MAX);
        assert!(outcome == Value::Null, "{library} fails a round trip: {outcome:?}");
    } else if text.starts_with(b"#!lua name") {
        let mut libraries = Libraries::default();
        let limits = LoadLimits { memory: MEMORY, time: Some(Duration::from_millis(5)) };
        _ = libraries.load(text, OnConflict::Refuse, limits);
        for function in libraries.iter().flat_map(|library| library.functions()) {
            run(function, &[b"1"], protocol, FUEL);
        }
    } else if let Ok((script, _)) = ScriptCache::default().load(text, Retention::Evictable, MEMORY)
    {
        // The second run meets whatever the first has left in the interpreter.
        for _ in 0..2 {
            run(&script, &[b"1"], protocol, FUEL);
        }
    }
}

fn seeds() -> Seeds {
    let data: [&[u8]; 5] = [
        br#"0{"a":[1,-2.5e3,true,null,{}],"\u00e9\ud83d\ude00\n":"b"}"#,
        b"1\x82\xa1a\x93\x01\xcb\x3f\xf8\0\0\0\0\0\0\xc3\xd1\xff\x00\xda\0\x01b",
        b"2>!4bHi3dc2x\n0123456789012345678901234567890123456789",
        b"2<Bc0sf\n\x02abcd\0efgh",
        b"3#!lua name=l\nredis.register_function{function_name='f', flags={'no-writes'}, \
          callback=function(keys, args) return redis.call('get', keys[1]) end}",
    ];
    let cases = transcripts::files("crates/scripting/tests/scripts/cases", "txt").concat();
    let code = lines(&cases).filter_map(|line| Some([b"3", line.strip_prefix(b"> ")?].concat()));
    Box::new(data.map(Vec::from).into_iter().chain(code.collect::<Vec<_>>()))
}
