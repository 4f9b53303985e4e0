//! The recent refusals, for ACL LOG, and their counts, for INFO.

use std::collections::VecDeque;

use crate::denial::Denial;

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
    pub(crate) fn of(denial: Denial) -> Self {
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
pub struct Refusal {
    pub(crate) reason: Reason,
    pub(crate) object: Vec<u8>,
    pub(crate) user: Vec<u8>,
}

impl Refusal {
    fn new(reason: Reason, user: &[u8], object: &[u8]) -> Self {
        let cut = |name: &[u8]| name[..name.len().min(MAX_NAME_LEN)].to_vec();
        Self { reason, object: cut(object), user: cut(user) }
    }

    pub(crate) fn of_login(user: &[u8]) -> Self {
        Self::new(Reason::Auth, user, b"AUTH")
    }

    pub(crate) fn of_request(denial: Denial, user: &[u8], object: &[u8]) -> Self {
        Self::new(Reason::of(denial), user, object)
    }
}

pub(crate) struct Incident {
    pub(crate) refusal: Refusal,
    /// `toplevel`, `multi` or `lua`.
    pub(crate) context: &'static str,
    pub(crate) id: u64,
    pub(crate) count: u64,
    pub(crate) client: String,
    pub(crate) created_millis: u64,
    pub(crate) updated_millis: u64,
}

#[derive(Default)]
pub struct Log {
    /// Newest first.
    entries: VecDeque<Incident>,
    next_id: u64,
    /// For each [`Reason`].
    counts: [u64; 4],
}

impl Log {
    pub(crate) fn entries(&self) -> impl ExactSizeIterator<Item = &Incident> {
        self.entries.iter()
    }

    pub(crate) fn clear(&mut self) {
        self.entries = VecDeque::new();
    }

    /// By their names in INFO.
    pub fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let names = [
            "acl_access_denied_auth",
            "acl_access_denied_cmd",
            "acl_access_denied_key",
            "acl_access_denied_channel",
        ];
        names.into_iter().zip(self.counts)
    }

    pub fn reset_counts(&mut self) {
        self.counts = [0; 4];
    }

    /// `client` describes who was refused, and `now` is in Unix milliseconds.
    pub fn add(
        &mut self,
        refusal: Refusal,
        context: &'static str,
        client: String,
        now: u64,
        max_len: usize,
    ) {
        self.counts[refusal.reason as usize] += 1;
        let alike = self.entries.iter().take(GROUPING_DEPTH).position(|entry| {
            (&entry.refusal, entry.context) == (&refusal, context)
                && entry.updated_millis.abs_diff(now) <= GROUPING_MILLIS
        });
        let (id, count, created_millis) = match alike.and_then(|at| self.entries.remove(at)) {
            Some(earlier) => (earlier.id, earlier.count + 1, earlier.created_millis),
            None => {
                self.next_id += 1;
                (self.next_id - 1, 1, now)
            }
        };
        let entry =
            Incident { refusal, context, id, count, client, created_millis, updated_millis: now };
        self.entries.push_front(entry);
        self.entries.truncate(max_len);
    }
}
