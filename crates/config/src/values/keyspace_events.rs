//! `notify-keyspace-events`: which changes are published, and on which channels.

use crate::error::InvalidValue;
use crate::syntax::Syntax;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct KeyspaceEvents: u16 {
        /// Publish on the `__keyspace@…` channels.
        const KEYSPACE = 1 << 0;
        /// Publish on the `__keyevent@…` channels.
        const KEYEVENT = 1 << 1;
        const KEY_MISS = 1 << 2;
        const NEW_KEY = 1 << 3;
        const GENERIC = 1 << 4;
        const STRING = 1 << 5;
        const LIST = 1 << 6;
        const SET = 1 << 7;
        const HASH = 1 << 8;
        const SORTED_SET = 1 << 9;
        const EXPIRED = 1 << 10;
        const EVICTED = 1 << 11;
        const STREAM = 1 << 12;
        const MODULE = 1 << 13;
        /// The classes from `GENERIC` to `MODULE`.
        const ALL = (1 << 14) - (1 << 4);
    }
}

/// In the order of CONFIG GET. `A` is first, so that it stands in for the classes it covers.
const LETTERS: [(u8, KeyspaceEvents); 15] = [
    (b'A', KeyspaceEvents::ALL),
    (b'g', KeyspaceEvents::GENERIC),
    (b'$', KeyspaceEvents::STRING),
    (b'l', KeyspaceEvents::LIST),
    (b's', KeyspaceEvents::SET),
    (b'h', KeyspaceEvents::HASH),
    (b'z', KeyspaceEvents::SORTED_SET),
    (b'x', KeyspaceEvents::EXPIRED),
    (b'e', KeyspaceEvents::EVICTED),
    (b't', KeyspaceEvents::STREAM),
    (b'd', KeyspaceEvents::MODULE),
    (b'n', KeyspaceEvents::NEW_KEY),
    (b'K', KeyspaceEvents::KEYSPACE),
    (b'E', KeyspaceEvents::KEYEVENT),
    (b'm', KeyspaceEvents::KEY_MISS),
];

pub(crate) struct EventLetters;

impl Syntax<KeyspaceEvents> for EventLetters {
    fn parse(&self, text: &[u8]) -> Result<KeyspaceEvents, InvalidValue> {
        let class = |wanted: &u8| LETTERS.iter().find(|(letter, _)| letter == wanted).map(|e| e.1);
        text.iter()
            .map(class)
            .collect::<Option<_>>()
            .ok_or(InvalidValue::new("Invalid event class character. Use 'Ag$lshzxeKEtmdn'."))
    }

    fn format(&self, events: &KeyspaceEvents) -> Vec<u8> {
        let mut unwritten = *events;
        let mut text = Vec::new();
        for (letter, classes) in LETTERS {
            if unwritten.contains(classes) {
                unwritten.remove(classes);
                text.push(letter);
            }
        }
        text
    }
}
