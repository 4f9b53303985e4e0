//! Scripts on a host that has no dataset.
//!
//! In `cases/`, each `> script` is followed by its reply: RESP2 with spaces for its line breaks,
//! `\xNN` for other unprintable bytes and `SHA` for the script's digest. The scripts of one file
//! run in order, in one interpreter.

use ochre_protocol::{Args, OwnedArgs, Protocol, Reply};
use ochre_scripting::{
    Access, Host, Inputs, Libraries, LoadLimits, MemoryLimit, OnConflict, Propagation, Retention,
    ScriptCache, Verdict,
};
use proptest::prelude::*;

const LIMIT: MemoryLimit = MemoryLimit(8 << 20);

/// `ECHO` gives its argument, and `RAW` gives its argument as the reply's own bytes.
struct Echo {
    verdict: Verdict,
}

impl Host for Echo {
    fn call(&mut self, command: Args<'_>, reply: &mut Reply) {
        match command.iter().collect::<Vec<_>>()[..] {
            [b"echo", text] => reply.bulk(text),
            [b"raw", encoded] => reply.raw(encoded),
            _ => panic!("the script was not meant to get this far"),
        }
    }

    fn access(&mut self, _: Args<'_>) -> Access {
        Access::Granted
    }

    fn propagate(&mut self, _: Propagation) {}

    fn still_running(&mut self) -> Verdict {
        self.verdict
    }
}

struct Runner {
    cache: ScriptCache,
    host: Echo,
    protocol: Protocol,
}

impl Runner {
    fn new(protocol: Protocol, verdict: Verdict) -> Self {
        Self { cache: ScriptCache::default(), host: Echo { verdict }, protocol }
    }

    fn eval(&mut self, source: &str, argument: Option<&[u8]>) -> String {
        let script = match self.cache.load(source.as_bytes(), Retention::Evictable, LIMIT) {
            Ok((script, _)) => script,
            Err(error) => return format!("-ERR {error}"),
        };
        let command: OwnedArgs = [&b"EVAL"[..], b"", b"0"].into_iter().chain(argument).collect();
        let inputs = Inputs { command: command.as_args(), key_count: 0, memory_limit: LIMIT };
        let mut reply = Reply::new(self.protocol);
        if let Err(failure) = script.run(inputs, &mut self.host, &mut reply) {
            reply.error(failure.message);
        }
        printable(reply.contiguous()).replace(script.name(), "SHA")
    }
}

fn printable(reply: &[u8]) -> String {
    let show = |&byte: &u8| match byte {
        b' '..=b'~' => char::from(byte).to_string(),
        _ => format!("\\x{byte:02x}"),
    };
    let text: String = reply.strip_suffix(b"\r\n").unwrap().iter().map(show).collect();
    text.replace("\\x0d\\x0a", " ")
}

fn check_cases(text: &str) {
    let mut runner = Runner::new(Protocol::Resp2, Verdict::Continue);
    let mut lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    let mut failures = String::new();
    while let Some(line) = lines.next() {
        let (source, expected) = (line.strip_prefix("> ").unwrap(), lines.next().unwrap());
        let actual = runner.eval(source, None);
        if actual != expected {
            failures += &format!("> {source}\n  expected {expected}\n       got {actual}\n");
        }
    }
    assert!(failures.is_empty(), "\n{failures}");
}

macro_rules! case_files {
    ($($test:ident: $file:literal,)+) => {
        $(#[test] fn $test() { check_cases(include_str!(concat!("cases/", $file))); })+
    };
}

case_files! {
    api: "api.txt",
    bit: "bit.txt",
    cjson: "cjson.txt",
    cmsgpack: "cmsgpack.txt",
    language: "language.txt",
    sandbox: "sandbox.txt",
    structs: "struct.txt",
}

#[test]
fn a_new_interpreter_draws_the_numbers_that_a_new_redis_draws() {
    let mut runner = Runner::new(Protocol::Resp2, Verdict::Continue);
    assert_eq!(runner.eval("return tostring(math.random())", None), "$16 0.39646477363839");
    assert_eq!(runner.eval("return math.random(100)", None), ":85");
}

#[test]
fn every_reply_type_passes_through_a_script() {
    let mut runner = Runner::new(Protocol::Resp3, Verdict::Continue);
    let source = "redis.setresp(3) return redis.pcall('raw', ARGV[1])";
    for reply in [
        "+OK\r\n",
        "-WRONGTYPE no\r\n",
        ":-5\r\n",
        "$4\r\na\r\nb\r\n",
        "*2\r\n*0\r\n#f\r\n",
        "_\r\n",
        ",-inf\r\n",
        ",1.5\r\n",
        "(123456789012345678901\r\n",
        "=5\r\nmkd:a\r\n",
        "%1\r\n:1\r\n~1\r\n#t\r\n",
    ] {
        assert_eq!(runner.eval(source, Some(reply.as_bytes())), printable(reply.as_bytes()));
    }
    assert_eq!(runner.eval(source, Some(b"|1\r\n+a\r\n+b\r\n:7\r\n")), ":7");
}

#[test]
fn an_error_names_the_line_of_a_returned_call() {
    let mut runner = Runner::new(Protocol::Resp2, Verdict::Continue);
    assert_eq!(
        runner.eval("#!lua\n\nreturn redis.call('raw', ARGV[1])", Some(b"-NO way\r\n")),
        "-NO way script: SHA, on @user_script:3."
    );
}

#[test]
fn a_function_with_no_room_for_helpers_still_compiles() {
    let mut runner = Runner::new(Protocol::Resp2, Verdict::Continue);
    let names = (0..60).map(|number| format!("v{number}")).collect::<Vec<_>>().join(",");
    let source = format!("local {names} return (function(...) return #{{...}}, {names} end)(1, 2)");
    assert_eq!(runner.eval(&source, None), ":2");
}

#[test]
fn a_table_that_holds_itself_gives_a_finite_reply() {
    let mut runner = Runner::new(Protocol::Resp2, Verdict::Continue);
    let reply = runner.eval("local t = {} t[1] = t return t", None);
    assert_eq!(reply, "*1 ".repeat(1000) + "-ERR reached lua stack limit");
    let reply = runner.eval("local t = {} t.map = {t} return t", None);
    assert!(reply.ends_with("stack overflow") || reply.ends_with("stack limit"), "{reply}");
}

#[test]
fn nothing_swallows_a_kill() {
    let mut runner = Runner::new(Protocol::Resp2, Verdict::Kill);
    for catcher in [
        "spin()",
        "pcall(spin)",
        "pcall(pcall, spin)",
        "xpcall(spin, spin)",
        "xpcall(error, spin)",
        "coroutine.resume(coroutine.create(spin))",
        "pcall(coroutine.wrap(function() pcall(spin) end))",
        "load(spin)",
        "load(math.random)",
        "pcall(table.foreach, {1}, spin)",
        "pcall(tostring, setmetatable({}, {__tostring = spin}))",
        "pcall(table.sort, {1, 2}, spin)",
    ] {
        let source = format!("local function spin() while 1 do end end {catcher} return 1");
        let reply = runner.eval(&source, None);
        assert!(reply.contains("Script killed by user with SCRIPT KILL..."), "{catcher}: {reply}");
    }
    runner.host.verdict = Verdict::Continue;
    assert_eq!(runner.eval("return {pcall(type, 1)}", None), "*2 :1 $6 number");
}

#[test]
fn a_script_can_be_killed_while_its_reply_is_written() {
    let mut runner = Runner::new(Protocol::Resp2, Verdict::Kill);
    let reply = runner.eval("local t = {} t[1], t[2] = t, t return t", None);
    assert_eq!(reply, "-ERR Script killed by user with SCRIPT KILL...");
}

#[test]
fn a_script_can_be_killed_while_a_library_encodes() {
    let mut runner = Runner::new(Protocol::Resp2, Verdict::Kill);
    for encode in ["cmsgpack.pack", "cjson.encode"] {
        let source = format!("local t = 1 for _ = 1, 15 do t = {{t, t}} end return #{encode}(t)");
        let reply = runner.eval(&source, None);
        assert!(reply.contains("Script killed by user with SCRIPT KILL..."), "{encode}: {reply}");
    }
}

#[test]
fn only_the_least_recently_used_evictable_script_is_evicted() {
    let mut cache = ScriptCache::default();
    let mut load = |number: u32, retention| {
        let source = format!("return {number}");
        let (script, evicted) = cache.load(source.as_bytes(), retention, LIMIT).unwrap();
        (script.name().to_owned(), evicted)
    };
    let names: Vec<_> = (0..500).map(|number| load(number, Retention::Evictable).0).collect();
    load(0, Retention::Permanent);
    load(1, Retention::Evictable);
    assert!(!load(500, Retention::Evictable).1);
    assert!(load(501, Retention::Evictable).1);
    let kept: Vec<_> = names[..4].iter().map(|name| cache.get(name.as_bytes()).is_some()).collect();
    assert_eq!(kept, [true, true, false, true]);
}

#[test]
fn a_long_string_leaves_no_memory_behind() {
    let mut runner = Runner::new(Protocol::Resp2, Verdict::Continue);
    assert_eq!(runner.eval("return #(('a'):rep(2e6) .. 'b')", None), ":2000001");
    assert!(runner.cache.interpreter_memory() < 1 << 20);
}

#[test]
fn a_library_that_goes_takes_its_memory_along() {
    let library = |name, size, ending| {
        format!(
            "#!lua name={name}\nlocal held = ('a'):rep({size})
            redis.register_function('f', function() return held end) {ending}"
        )
    };
    let limits = LoadLimits { memory: MemoryLimit(0), time: None };
    let mut libraries = Libraries::default();
    // Each step: whether the library loads, and whether a large one is then held.
    for (source, loads, is_large) in [
        (library("a", 1e7, ""), true, true),
        (library("a", 1.0, ""), true, false),
        (library("a", 1e7, "fail()"), false, false),
        (library("b", 1e7, ""), false, false),
        (library("a", 1e7, ""), true, true),
    ] {
        assert_eq!(libraries.load(source.as_bytes(), OnConflict::Replace, limits).is_ok(), loads);
        assert_eq!(libraries.interpreter_memory() > 1 << 20, is_large, "{source}");
    }
    assert!(libraries.delete(b"a"));
    assert!(libraries.interpreter_memory() < 1 << 20);
}

#[test]
fn names_and_descriptions_of_functions_must_fit_in_the_memory_limit() {
    for fields in ["function_name = 'f' .. i, description = long", "function_name = long .. i"] {
        let load = |count: u32| {
            let source = format!(
                "#!lua name=a\nlocal long = ('a'):rep(2e5) for i = 1, {count} do
                redis.register_function{{{fields}, callback = function() end}} end"
            );
            let limits = LoadLimits { memory: MemoryLimit(2 << 20), time: None };
            Libraries::default().load(source.as_bytes(), OnConflict::Refuse, limits)
        };
        assert!(load(2).is_ok());
        assert!(load(11).unwrap_err().to_string().contains("not enough memory"));
    }
}

fn json() -> impl Strategy<Value = String> {
    let leaf =
        prop_oneof!["null|true|false|-?[1-9][0-9]{0,8}(\\.[0-9]?[1-9])?", r#""([a-z]|\\n)*""#];
    leaf.prop_recursive(4, 32, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 1..4)
                .prop_map(|all| format!("[{}]", all.join(","))),
            inner.prop_map(|value| format!(r#"{{"key":{value}}}"#)),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn json_survives_a_round_trip(text in json()) {
        let mut runner = Runner::new(Protocol::Resp2, Verdict::Continue);
        let reply = runner.eval("return cjson.encode(cjson.decode(ARGV[1]))", Some(text.as_bytes()));
        prop_assert_eq!(reply, format!("${} {text}", text.len()));
    }

    #[test]
    fn no_input_breaks_a_decoder(
        input in prop_oneof![
            prop::collection::vec(any::<u8>(), 0..40),
            r#"[\[\]{}",:\\u0-9a-fxpEin.+\-!<>cslL' ]{0,30}"#.prop_map(String::into_bytes),
        ]
    ) {
        let source = "for i = 1, #ARGV[1] do local s = ARGV[1]:sub(i)
            pcall(cjson.decode, s) pcall(cmsgpack.unpack, s) pcall(struct.unpack, s, ARGV[1])
            pcall(struct.pack, s, 1, 2, 3) pcall(struct.size, s) loadstring(s)
        end return 1";
        let mut runner = Runner::new(Protocol::Resp2, Verdict::Continue);
        prop_assert_eq!(runner.eval(source, Some(&input)), ":1");
    }
}
