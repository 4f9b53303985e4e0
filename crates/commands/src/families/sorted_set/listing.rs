//! The ways in which a reply lists a sorted set's entries.

use ochre_protocol::Reply;
use ochre_storage::sorted_set::Scored;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Listing {
    Members,
    /// Members and scores by turns, in one array.
    Flat,
    /// An array of two for each entry.
    Pairs,
}

impl Listing {
    /// What WITHSCORES asks for.
    pub(super) fn with_scores(reply: &Reply) -> Self {
        if reply.is_resp3() { Self::Pairs } else { Self::Flat }
    }

    pub(super) fn write<'a>(
        self,
        reply: &mut Reply,
        entries: impl ExactSizeIterator<Item = Scored<'a>>,
    ) {
        self.write_header(reply, entries.len());
        entries.for_each(|entry| self.write_entry(reply, entry));
    }

    pub(super) fn write_header(self, reply: &mut Reply, entries: usize) {
        reply.array(if self == Self::Flat { entries * 2 } else { entries });
    }

    pub(super) fn write_entry(self, reply: &mut Reply, entry: Scored<'_>) {
        if self == Self::Pairs {
            reply.array(2);
        }
        reply.bulk(entry.member);
        if self != Self::Members {
            reply.double(entry.score.get());
        }
    }
}
