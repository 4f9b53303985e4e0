//! What SCAN, HSCAN, SSCAN and ZSCAN have in common.

use ochre_protocol::Reply;
use ochre_storage::table::Cursor;

use super::prelude::*;
use crate::glob;

pub(super) fn parse_cursor(args: &mut Args<'_>) -> Result<Cursor> {
    let cursor = str::from_utf8(args.bytes()?).ok().and_then(|text| text.parse().ok());
    cursor.map(Cursor).ok_or(Error::Message("invalid cursor"))
}

pub(super) struct ScanOptions<'a> {
    pub(super) count: usize,
    pub(super) pattern: Option<&'a [u8]>,
}

impl<'a> ScanOptions<'a> {
    /// Reads MATCH and COUNT. `other` takes the command's own options, and says whether it found one.
    pub(super) fn parse(
        args: &mut Args<'a>,
        mut other: impl FnMut(&mut Args<'a>) -> Result<bool>,
    ) -> Result<Self> {
        let mut options = Self { count: 10, pattern: None };
        while !args.at_end() {
            if args.option("COUNT") {
                options.count = usize::try_from(args.int()?)
                    .ok()
                    .filter(|count| *count > 0)
                    .ok_or(Error::Syntax)?;
            } else if args.option("MATCH") {
                options.pattern = Some(args.bytes()?);
            } else if !other(args)? {
                return Err(Error::Syntax);
            }
        }
        Ok(options)
    }

    pub(super) fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob::matches(pattern, name))
    }
}

/// Replies with a cursor and a page. `fill` writes the page's elements, and returns the next cursor
/// and how many it wrote.
pub(super) fn reply_page(reply: &mut Reply, fill: impl FnOnce(&mut Reply) -> (Cursor, usize)) {
    let mut page = reply.part();
    let (cursor, len) = fill(&mut page);
    reply.array(2);
    reply.bulk_integer(cursor.0);
    reply.array(len);
    reply.append(&page);
}
