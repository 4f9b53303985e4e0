//! Makes up requests from the syntax that COMMAND DOCS gives for every command.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use fastrand::Rng;
use ochre_config::Setting;

use crate::reply::Value;
use crate::script::Words;
use crate::server::{Mode, Server};

pub(crate) const EDGE_NUMBERS: &str = "0 1 -1 2 -2 3 7 8 63 64 65 255 256 1000 16383 16384 65536 \
    2147483647 -2147483648 4294967295 4294967296 1700000000000 1700000001000 9007199254740993 \
    4611686018427387904 -4611686018427387904 9223372036854775 9223372036854775806 \
    9223372036854775807 -9223372036854775807 -9223372036854775808 18446744073709551615 \
    0.5 -0 1e-320 1e18 1.7e308 -1.7e308 1e4932 inf -inf nan 180 -180 85.05112878 -85.05112878";
const ODD_WORDS: &str = "* - + $ > ~ = ( [ (1 (a [a [z 0-0 0-1 1-1 5-* (1-1 1-18446744073709551615 \
    18446744073709551615-18446744073709551615 18446744073709551615-* u1 u63 i1 i64 # *->a a* [^a-] \
    \\ \r\n \0 yes no km #65 #300 #9000 #17000 #66000 ..4 ..130 ..600 m..4 m..130 m..600 ..1400 ";

#[derive(Clone)]
pub(crate) struct Command {
    pub(crate) name: Words,
    /// Such as `stream`.
    pub(crate) group: Vec<u8>,
    arguments: Value,
}

static COMMANDS: LazyLock<[Vec<Command>; 2]> = LazyLock::new(|| {
    [Mode::Standalone, Mode::Sentinel].map(|mode| {
        let mut commands = BTreeMap::new();
        collect(&Server::new(mode).insist(&[b"COMMAND", b"DOCS"]), &mut commands);
        commands.into_values().collect()
    })
});

fn collect(docs: &Value, commands: &mut BTreeMap<Words, Command>) {
    for [name, doc] in docs.pairs() {
        let name: Words = name.text().split(|byte| *byte == b'|').map(Vec::from).collect();
        let (group, arguments) = (doc.field("group").text().into(), doc.field("arguments").clone());
        commands.insert(name.clone(), Command { name, group, arguments });
        collect(doc.field("subcommands"), commands);
    }
}

pub(crate) fn commands(mode: Mode) -> &'static [Command] {
    &COMMANDS[usize::from(mode == Mode::Sentinel)]
}

pub(crate) struct Author<'a> {
    pub(crate) random: &'a mut Rng,
    /// Requests, without their clients, whose keys and other words are worth using again.
    pub(crate) context: Vec<&'a [Vec<u8>]>,
}

impl Author<'_> {
    pub(crate) fn request(&mut self, command: &Command) -> Words {
        let mut words = command.name.clone();
        self.add_all(&command.arguments, &mut words);
        if let [config, set, name, ..] = &mut words[..]
            && (&config[..], &set[..]) == (b"config", b"set")
        {
            let settings: Vec<_> = Setting::all().filter(|it| it.has_effect()).collect();
            *name = self.random.choice(settings).unwrap().name().into();
            words.truncate(4);
        }
        words
    }

    fn add_all(&mut self, arguments: &Value, words: &mut Words) {
        arguments.items().iter().for_each(|argument| self.add(argument, words));
    }

    fn add(&mut self, argument: &Value, words: &mut Words) {
        let has = |flag: &[u8]| argument.field("flags").items().iter().any(|it| it.text() == flag);
        if has(b"optional") && self.random.u8(..5) < 3 {
            return;
        }
        let parts = argument.field("arguments");
        for _ in 0..if has(b"multiple") && self.random.bool() { 2 } else { 1 } {
            match argument.field("type").text() {
                b"pure-token" => words.push(argument.field("token").text().into()),
                b"block" => self.add_all(parts, words),
                b"oneof" => {
                    let choice = self.random.choice(parts.items()).unwrap();
                    self.add(choice, words);
                }
                _ => words.push(self.value(argument.field("name").text())),
            }
        }
    }

    fn value(&mut self, name: &[u8]) -> Vec<u8> {
        match name {
            _ if self.random.u8(..10) == 0 => self.word(),
            _ if name.ends_with(b"key") => self.used_word(Some(1)),
            b"source" | b"destination" => self.used_word(Some(1)),
            _ if name.starts_with(b"num") => self.random.u8(1..3).to_string().into(),
            b"group" | b"consumer" => name[..1].into(),
            _ => self.word(),
        }
    }

    pub(crate) fn word(&mut self) -> Vec<u8> {
        let list = match self.random.u8(..8) {
            0..2 => return self.used_word(None),
            2..4 => return self.random.i8(-2..6).to_string().into(),
            4..7 => EDGE_NUMBERS,
            _ => ODD_WORDS,
        };
        self.random.choice(list.split(' ').collect::<Vec<_>>()).unwrap().into()
    }

    pub(crate) fn used_word(&mut self, position: Option<usize>) -> Vec<u8> {
        let request = self.random.choice(&self.context).copied().unwrap_or_default();
        let position = position.unwrap_or_else(|| self.random.usize(1..request.len().max(2)));
        request.get(position).cloned().unwrap_or_else(|| b"k".into())
    }
}
