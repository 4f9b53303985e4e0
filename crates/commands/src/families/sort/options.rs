//! The arguments of SORT.

use std::ops::Range;

use super::lookup::Lookup;
use crate::families::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Variant {
    MayStore,
    ReadOnly,
}

pub(super) struct Options<'a> {
    /// Where the weights come from. [`Lookup::Constant`] leaves the elements in their own order.
    pub(super) by: Lookup<'a>,
    pub(super) get: Vec<Lookup<'a>>,
    pub(super) descending: bool,
    pub(super) alpha: bool,
    /// The destination, and its index among the arguments.
    pub(super) store: Option<(Key<'a>, usize)>,
    offset: usize,
    count: usize,
}

impl<'a> Options<'a> {
    pub(super) fn parse(args: &mut Args<'a>, variant: Variant) -> Result<Self> {
        let mut options = Self {
            by: Lookup::Element,
            get: Vec::new(),
            descending: false,
            alpha: false,
            store: None,
            offset: 0,
            count: usize::MAX,
        };
        while !args.at_end() {
            if let Some(descending) = args.choice(&[("ASC", false), ("DESC", true)]) {
                options.descending = descending;
            } else if args.keyword("ALPHA") {
                options.alpha = true;
            } else if args.len() > 2 && args.keyword("LIMIT") {
                options.offset = usize::try_from(args.int()?).unwrap_or(0);
                options.count = usize::try_from(args.int()?).unwrap_or(usize::MAX);
            } else if variant == Variant::MayStore && args.option("STORE") {
                let index = args.raw().len() - args.len();
                options.store = Some((args.key()?, index));
            } else if args.option("BY") {
                // Once a BY has turned sorting off, a later one does not turn it on again.
                options.by = match (options.by, Lookup::parse(args.bytes()?)) {
                    (Lookup::Constant, _) | (_, Lookup::Element) => Lookup::Constant,
                    (_, by) => by,
                };
            } else if args.option("GET") {
                options.get.push(Lookup::parse(args.bytes()?));
            } else {
                return Err(Error::Syntax);
            }
        }
        Ok(options)
    }

    /// The positions that LIMIT keeps, of `len`.
    pub(super) fn window(&self, len: usize) -> Range<usize> {
        self.offset.min(len)..self.offset.saturating_add(self.count).min(len)
    }
}
