//! The recent refusals, for ACL LOG, and their counts, for INFO.

use std::collections::VecDeque;

use ochre_commands::Origin;

use super::denial::Denial;
use crate::commands::describe_client;
use crate::context::Context;

/// A refusal is counted with a like one if that is this recent, and among this many newest.
const GROUPING_MILLIS: u64 = 60_000;
const GROUPING_DEPTH: usize = 10;
/// Names come from clients that were refused, which must not be able to fill memory with them.
const MAX_NAME_LEN: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    Auth,
    Command,
    Key,
    Channel,
}

impl Reason {
    pub(super) fn of(denial: Denial) -> Self {
        match denial {
            Denial::Command => Self::Command,
            Denial::Key(_) => Self::Key,
            Denial::Channel(_) => Self::Channel,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Auth => "auth",
            Self::Command => "command",
            Self::Key => "key",
            Self::Channel => "channel",
        }
    }
}

#[derive(PartialEq, Eq)]
pub(crate) struct Refusal {
    pub(crate) reason: Reason,
    pub(crate) context: &'static str,
    pub(crate) object: Vec<u8>,
    pub(crate) user: Vec<u8>,
}

pub(crate) struct Entry {
    pub(crate) refusal: Refusal,
    pub(crate) id: u64,
    pub(crate) count: u64,
    pub(crate) client: String,
    pub(crate) created_millis: u64,
    pub(crate) updated_millis: u64,
}

#[derive(Default)]
pub(crate) struct Log {
    /// Newest first.
    entries: VecDeque<Entry>,
    next_id: u64,
    /// For each [`Reason`].
    counts: [u64; 4],
}

impl Log {
    pub(crate) fn entries(&self) -> impl ExactSizeIterator<Item = &Entry> {
        self.entries.iter()
    }

    pub(crate) fn clear(&mut self) {
        self.entries = VecDeque::new();
    }

    /// By their names in INFO.
    pub(crate) fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let names = [
            "acl_access_denied_auth",
            "acl_access_denied_cmd",
            "acl_access_denied_key",
            "acl_access_denied_channel",
        ];
        names.into_iter().zip(self.counts)
    }

    pub(crate) fn reset_counts(&mut self) {
        self.counts = [0; 4];
    }

    fn add(&mut self, refusal: Refusal, client: String, now: u64) {
        self.counts[refusal.reason as usize] += 1;
        let alike = self.entries.iter().take(GROUPING_DEPTH).position(|entry| {
            entry.refusal == refusal && entry.updated_millis.abs_diff(now) <= GROUPING_MILLIS
        });
        let (id, count, created_millis) = match alike.and_then(|at| self.entries.remove(at)) {
            Some(earlier) => (earlier.id, earlier.count + 1, earlier.created_millis),
            None => {
                self.next_id += 1;
                (self.next_id - 1, 1, now)
            }
        };
        let entry = Entry { refusal, id, count, client, created_millis, updated_millis: now };
        self.entries.push_front(entry);
    }
}

pub(super) fn record(cx: &mut Context<'_>, reason: Reason, user: &[u8], object: &[u8]) {
    let context = match cx.origin {
        Origin::Script => "lua",
        origin if origin == Origin::Transaction || cx.client.transaction.is_some() => "multi",
        _ => "toplevel",
    };
    let cut = |name: &[u8]| name[..name.len().min(MAX_NAME_LEN)].to_vec();
    let refusal = Refusal { reason, context, object: cut(object), user: cut(user) };
    let client = describe_client(cx.client, cx.server).trim_end().to_owned();
    let log = &mut cx.server.acl.log;
    log.add(refusal, client, cx.server.clock.since_epoch().as_millis() as u64);
    log.entries.truncate(cx.server.config.acllog_max_len);
}
