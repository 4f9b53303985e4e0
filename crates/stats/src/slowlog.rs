//! The most recent slow commands, with their arguments cut to a bounded size.

use std::collections::VecDeque;

use crate::Call;

const MAX_ARGS: usize = 32;
const MAX_ARG_LEN: usize = 128;

#[derive(Clone)]
pub struct SlowCommand {
    pub unix_seconds: u64,
    pub micros: u64,
    pub args: Vec<Vec<u8>>,
    pub client_address: String,
    pub client_name: Vec<u8>,
}

impl SlowCommand {
    #[cold]
    pub(crate) fn new(call: &Call<'_>, unix_seconds: u64) -> Self {
        let args = call.command.redacted(call.args);
        let total = args.len();
        let kept = if total > MAX_ARGS { MAX_ARGS - 1 } else { total };
        let note =
            (kept < total).then(|| format!("... ({} more arguments)", total - kept).into_bytes());
        Self {
            unix_seconds,
            micros: call.nanos / 1000,
            args: args.take(kept).map(shortened).chain(note).collect(),
            client_address: call.client_address.into(),
            client_name: call.client_name.into(),
        }
    }
}

fn shortened(arg: &[u8]) -> Vec<u8> {
    match arg.split_at_checked(MAX_ARG_LEN) {
        Some((kept, cut @ [_, ..])) => {
            [kept, format!("... ({} more bytes)", cut.len()).as_bytes()].concat()
        }
        _ => arg.to_vec(),
    }
}

#[derive(Default)]
pub struct Slowlog {
    /// Newest first.
    entries: VecDeque<SlowCommand>,
    /// Entries ever added. An entry's id is its place among them.
    added: u64,
}

impl Slowlog {
    pub(crate) fn push(&mut self, entry: SlowCommand, max_len: usize) {
        self.added += 1;
        self.entries.push_front(entry);
        self.entries.truncate(max_len);
    }

    /// With their ids, newest first.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = (u64, &SlowCommand)> {
        self.entries.iter().enumerate().map(|(age, entry)| (self.added - 1 - age as u64, entry))
    }

    pub fn clear(&mut self) {
        self.entries = VecDeque::new();
    }
}
