//! The trimming options that XADD and XTRIM share.

use ochre_storage::stream::{Precision, Threshold};

use super::id;
use crate::families::prelude::*;

/// Without LIMIT, approximate trimming stops after about this many nodes.
const DEFAULT_LIMIT_NODES: usize = 100;
const MAX_DEFAULT_LIMIT: usize = 1_000_000;
/// For when nodes may hold any number of entries.
const FALLBACK_LIMIT: usize = 10_000;

#[derive(Clone, Copy)]
pub(super) struct Trim {
    pub(super) threshold: Threshold,
    pub(super) precision: Precision,
}

impl Trim {
    /// What an approximate trim removes depends on the nodes, which a log's reader cuts in its own
    /// places. So the log gets the resulting length instead.
    pub(super) fn is_approximate(self) -> bool {
        self.precision != Precision::Exact
    }
}

#[derive(Default)]
pub(super) struct TrimOptions {
    threshold: Option<Threshold>,
    approximate: bool,
    limit: Option<usize>,
}

impl TrimOptions {
    /// Takes the next option if it is one of these, and says whether it was.
    pub(super) fn take(&mut self, args: &mut Args<'_>) -> Result<bool> {
        if args.option("maxlen") {
            self.start_threshold(args)?;
            let len = non_negative(args, "The MAXLEN argument must be >= 0.")?;
            self.threshold = Some(Threshold::MaxLen(len));
        } else if args.option("minid") {
            self.start_threshold(args)?;
            self.threshold = Some(Threshold::MinId(id::parse(args.bytes()?)?));
        } else if args.option("limit") {
            self.limit = Some(non_negative(args, "The LIMIT argument must be >= 0.")?);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn start_threshold(&mut self, args: &mut Args<'_>) -> Result {
        if self.threshold.is_some() {
            return Err(Error::Message(
                "syntax error, MAXLEN and MINID options at the same time are not compatible",
            ));
        }
        self.approximate = args.option("~");
        if !self.approximate {
            args.option("=");
        }
        Ok(())
    }

    /// For XTRIM, which must have a threshold.
    pub(super) fn required(self, cx: &Context<'_>) -> Result<Trim> {
        const MISSING: Error =
            Error::Message("syntax error, XTRIM must be called with a trimming strategy");
        if self.threshold.is_none() && self.limit == Some(0) {
            return Err(MISSING);
        }
        self.optional(cx)?.ok_or(MISSING)
    }

    pub(super) fn optional(self, cx: &Context<'_>) -> Result<Option<Trim>> {
        if self.threshold.is_none() && self.limit.is_some_and(|limit| limit > 0) {
            return Err(Error::Message(
                "syntax error, LIMIT cannot be used without specifying a trimming strategy",
            ));
        }
        let precision = match (self.approximate, self.limit) {
            (true, None) => Precision::WholeNodes { limit: default_limit(cx) },
            (true, Some(0)) => Precision::WholeNodes { limit: usize::MAX },
            (true, Some(limit)) => Precision::WholeNodes { limit },
            // Redis logs an approximate trim as an exact one, and leaves its LIMIT in.
            (false, Some(_)) if !cx.db.is_replaying() => {
                return Err(Error::Message(
                    "syntax error, LIMIT cannot be used without the special ~ option",
                ));
            }
            (false, _) => Precision::Exact,
        };
        Ok(self.threshold.map(|threshold| Trim { threshold, precision }))
    }
}

fn non_negative(args: &mut Args<'_>, if_negative: &'static str) -> Result<usize> {
    usize::try_from(args.int()?).map_err(|_| Error::Message(if_negative))
}

fn default_limit(cx: &Context<'_>) -> usize {
    match cx.config.stream_node_max_entries {
        0 => FALLBACK_LIMIT,
        entries => entries.saturating_mul(DEFAULT_LIMIT_NODES).min(MAX_DEFAULT_LIMIT),
    }
}
