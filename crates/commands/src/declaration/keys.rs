//! Where a command's keys are among its arguments, in the terms of Redis's key specifications.

use ochre_protocol::Args as RawArgs;
use ochre_protocol::number::parse_i64;

use super::KeyFlags;

#[derive(Clone, Copy, Debug)]
pub struct KeySpec {
    pub begin: Begin,
    pub find: Find,
    pub flags: KeyFlags,
}

#[derive(Clone, Copy, Debug)]
pub enum Begin {
    Index(usize),
    /// After the first such word from index `from` on. A negative one counts from the end, and the
    /// search goes backwards.
    Keyword {
        word: &'static str,
        from: isize,
    },
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub enum Find {
    /// Up to `last`, which counts from the beginning or, if negative, back from the end. With a
    /// `limit` above 1, keys fill only that fraction of the remaining arguments.
    Range {
        last: isize,
        step: usize,
        limit: usize,
    },
    /// A count, and then that many keys.
    Counted,
    Unknown,
}

/// One key of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyUse {
    pub index: usize,
    pub flags: KeyFlags,
}

impl KeySpec {
    /// The argument at `index`.
    pub const fn at(index: usize, flags: KeyFlags) -> Self {
        Self::range(index, 0, 1, flags)
    }

    /// Every argument from `index` on.
    pub const fn all_from(index: usize, flags: KeyFlags) -> Self {
        Self::range(index, -1, 1, flags)
    }

    pub const fn range(index: usize, last: isize, step: usize, flags: KeyFlags) -> Self {
        Self { begin: Begin::Index(index), find: Find::Range { last, step, limit: 0 }, flags }
    }

    /// A count at `index`, and then that many keys.
    pub const fn counted(index: usize, flags: KeyFlags) -> Self {
        Self { begin: Begin::Index(index), find: Find::Counted, flags }
    }

    /// Adds the keys that this finds. Returns `None` if the arguments contradict it.
    pub(super) fn collect(&self, args: RawArgs<'_>, keys: &mut Vec<KeyUse>) -> Option<()> {
        let begin = match self.begin {
            Begin::Index(index) => index,
            Begin::Keyword { word, from } => {
                let is_word = |at: &usize| {
                    args.get(*at).is_some_and(|arg| arg.eq_ignore_ascii_case(word.as_bytes()))
                };
                let found = match usize::try_from(from) {
                    Ok(from) => (from..args.len().saturating_sub(1)).find(is_word),
                    Err(_) => (1..=args.len().saturating_add_signed(from)).rfind(is_word),
                };
                match found {
                    Some(at) => at + 1,
                    None => return Some(()),
                }
            }
            Begin::Unknown => return Some(()),
        };
        let (first, end, step) = match self.find {
            Find::Range { last: last @ 0.., step, .. } => (begin, begin + last as usize + 1, step),
            Find::Range { last, step, limit } => {
                let share = args.len().checked_sub(begin)? / limit.max(1);
                (begin, (begin + share).checked_add_signed(last + 1)?, step)
            }
            Find::Counted => {
                let count = usize::try_from(parse_i64(args.get(begin)?)?).ok()?;
                (begin + 1, (begin + 1).checked_add(count)?, 1)
            }
            Find::Unknown => return Some(()),
        };
        let found = (first..end).step_by(step).map(|index| KeyUse { index, flags: self.flags });
        (end <= args.len()).then(|| keys.extend(found))
    }
}
