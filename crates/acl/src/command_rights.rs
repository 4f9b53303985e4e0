//! Which commands a selector allows, and the rules that say so.

use ochre_commands::{Categories, CommandId, CommandTable, Flags, RawArgs, Resolved};

use crate::syntax::{RuleError, is_word};

/// Commands that Redis has and Ochre lacks, in whole or in part. Rules written for Redis name them.
const PARTLY_BUILT: &str = "debug module pfdebug pfselftest";

fn is_not_built(target: &[u8], table: &CommandTable) -> bool {
    let name = target.split(|byte| *byte == b'|').next();
    is_word(target)
        && table.declared(target).is_none()
        && PARTLY_BUILT.split(' ').any(|known| name == Some(known.as_bytes()))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Allow,
    Forbid,
}

impl Verdict {
    fn rule(self, target: &[u8]) -> Vec<u8> {
        [if self == Self::Allow { b"+" } else { b"-" }, target].concat()
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct CommandRights {
    /// From `+@all` or `-@all`.
    base: Verdict,
    /// The rules since then that still matter, in order, each with its target in lower case.
    rules: Vec<(Verdict, Vec<u8>)>,
    /// What they come to for each [`CommandId`]. Empty while there are none.
    verdicts: Vec<Verdict>,
    /// Forbidden commands that are allowed with this first argument.
    first_arguments: Vec<(CommandId, Vec<u8>)>,
}

pub(crate) fn category(name: &[u8]) -> Option<Categories> {
    Categories::from_name(&str::from_utf8(name).ok()?.to_ascii_uppercase())
}

impl CommandRights {
    fn new(base: Verdict) -> Self {
        Self { base, rules: Vec::new(), verdicts: Vec::new(), first_arguments: Vec::new() }
    }

    pub(crate) fn nothing() -> Self {
        Self::new(Verdict::Forbid)
    }

    pub(crate) fn everything() -> Self {
        Self::new(Verdict::Allow)
    }

    pub(crate) fn allow(&mut self, target: &[u8], table: &CommandTable) -> Result<(), RuleError> {
        let Some(bar) = memchr::memrchr(b'|', target).filter(|_| !is_not_built(target, table))
        else {
            return self.decide(Verdict::Allow, target, table);
        };
        let command = table.declared(&target[..bar]).ok_or(RuleError::UnknownName)?;
        let argument = &target[bar + 1..];
        if command.parent.is_some() {
            return Err(RuleError::ArgumentOfSubcommand);
        } else if argument.is_empty() || !is_word(argument) {
            return Err(RuleError::Syntax);
        } else if command.has_subcommands {
            return self.decide(Verdict::Allow, target, table);
        }
        let allowed = (command.id, argument.to_vec());
        self.first_arguments.retain(|old| *old != allowed);
        self.first_arguments.push(allowed);
        self.record(Verdict::Allow, target);
        Ok(())
    }

    pub(crate) fn forbid(&mut self, target: &[u8], table: &CommandTable) -> Result<(), RuleError> {
        self.decide(Verdict::Forbid, target, table)
    }

    fn decide(
        &mut self,
        verdict: Verdict,
        target: &[u8],
        table: &CommandTable,
    ) -> Result<(), RuleError> {
        let named: Vec<_> = if let Some(name) = target.strip_prefix(b"@") {
            let category = category(name).ok_or(RuleError::UnknownName)?;
            table.all().filter(|command| table.categories(*command).contains(category)).collect()
        } else if is_not_built(target, table) {
            Vec::new()
        } else {
            let command = table.declared(target).ok_or(RuleError::UnknownName)?;
            table.subcommands(command.id).chain([command]).collect()
        };
        self.verdicts.resize(table.all().len(), self.base);
        for command in named {
            self.verdicts[usize::from(command.id.0)] = verdict;
            self.first_arguments.retain(|(id, _)| *id != command.id);
        }
        self.record(verdict, target);
        Ok(())
    }

    /// A rule makes earlier ones for the same target, or for a part of it, pointless.
    fn record(&mut self, verdict: Verdict, target: &[u8]) {
        self.rules.retain(|(_, old)| !matches!(old.strip_prefix(target), Some([] | [b'|', ..])));
        self.rules.push((verdict, target.to_vec()));
    }

    pub(crate) fn is_unrestricted(&self) -> bool {
        self.base == Verdict::Allow && !self.verdicts.contains(&Verdict::Forbid)
    }

    pub(crate) fn permits(&self, command: Resolved, args: RawArgs<'_>) -> bool {
        let verdict = self.verdicts.get(usize::from(command.id.0)).unwrap_or(&self.base);
        let is_first =
            |allowed| args.get(1).is_some_and(|first| first.eq_ignore_ascii_case(allowed));
        *verdict == Verdict::Allow
            || command.flags.contains(Flags::NO_AUTH)
            || self.first_arguments.iter().any(|(id, first)| *id == command.id && is_first(first))
    }

    pub(crate) fn rules(&self) -> Vec<Vec<u8>> {
        let later = self.rules.iter().map(|(verdict, target)| verdict.rule(target));
        std::iter::once(self.base.rule(b"@all")).chain(later).collect()
    }
}
