//! A declaration with its handler, as it stands in a family's list.

use ochre_protocol::Args as RawArgs;

use crate::args::Args;
use crate::context::Context;
use crate::declaration::{Categories, Declaration, Flags, KeySpec, KeyUse, ScriptBy, Topic};
use crate::error::Result;
use crate::table::Listed;
use crate::wait::Outcome;

pub type Run = fn(&mut Context<'_>, &mut Args<'_>) -> Result;
pub type RunOrWait = fn(&mut Context<'_>, &mut Args<'_>) -> Result<Outcome>;

/// A command that needs only the dataset.
pub type Command = Binding<Run>;

#[derive(Clone, Copy)]
pub enum Handler<F> {
    Run(F),
    RunOrWait(RunOrWait),
    /// For `parent|help`, which the table answers.
    Help,
    /// For a command that only holds subcommands.
    None,
}

/// `F` is the type of a plain handler, and so says what the command may touch.
#[derive(Clone, Copy)]
pub struct Binding<F> {
    pub declaration: Declaration,
    pub handler: Handler<F>,
}

/// The commands of one file, and what they have in common.
pub struct Family<F: 'static = Run> {
    /// The group in COMMAND DOCS and the manual, such as `string` or `sorted-set`.
    pub group: &'static str,
    /// Every command of the family is in these.
    pub categories: Categories,
    pub commands: &'static [Binding<F>],
}

pub type Families<F = Run> = &'static [Family<F>];

impl<F: Copy> Family<F> {
    pub fn members(&self) -> impl Iterator<Item = (Listed, Handler<F>)> {
        let &Self { group, categories, commands } = self;
        commands.iter().map(move |Binding { declaration, handler }| {
            (Listed { declaration, group, categories }, *handler)
        })
    }
}

impl<F: Copy> Binding<F> {
    pub const fn new(name: &'static str, arity: i32, flags: Flags, handler: F) -> Self {
        Self { declaration: Declaration::new(name, arity, flags), handler: Handler::Run(handler) }
    }

    /// A command that may wait for keys to change.
    pub const fn blocking(
        name: &'static str,
        arity: i32,
        flags: Flags,
        handler: RunOrWait,
    ) -> Self {
        let declaration = Declaration::new(name, arity, flags.union(Flags::BLOCKING));
        Self { declaration, handler: Handler::RunOrWait(handler) }
    }

    /// A command that only holds subcommands.
    pub const fn container(name: &'static str) -> Self {
        Self { declaration: Declaration::new(name, -2, Flags::empty()), handler: Handler::None }
    }

    /// The subcommand `parent|help`, which lists its siblings.
    pub const fn help(name: &'static str, since: &'static str) -> Self {
        let declaration = Declaration::new(name, 2, Flags::LOADING.union(Flags::STALE));
        Self { declaration, handler: Handler::Help }.doc(since, "", "Lists the subcommands.")
    }

    pub const fn doc(
        mut self,
        since: &'static str,
        syntax: &'static str,
        summary: &'static str,
    ) -> Self {
        self.declaration = Declaration { since, syntax, summary, ..self.declaration };
        self
    }

    pub const fn keys(mut self, key_specs: &'static [KeySpec]) -> Self {
        self.declaration.key_specs = key_specs;
        self
    }

    pub const fn member_at(mut self, index: u8) -> Self {
        self.declaration.member_index = Some(index);
        self
    }

    pub const fn categories(mut self, categories: Categories) -> Self {
        self.declaration.extra_categories = categories;
        self
    }

    pub const fn tips(mut self, tips: &'static [&'static str]) -> Self {
        self.declaration.tips = tips;
        self
    }

    /// Its first argument is a channel that it sends to.
    pub const fn publishes(mut self, topic: Topic) -> Self {
        self.declaration.channels = Some((topic, 1));
        self
    }

    /// Each of its arguments is a channel that it listens to.
    pub const fn subscribes(mut self, topic: Topic) -> Self {
        self.declaration.channels = Some((topic, usize::MAX));
        self
    }

    pub const fn runs_script(mut self, by: ScriptBy) -> Self {
        self.declaration.script = Some(by);
        self
    }

    /// For a command whose keys, or their flags, the specifications cannot tell exactly.
    pub const fn find_keys_with(mut self, finder: fn(RawArgs<'_>, &mut Vec<KeyUse>)) -> Self {
        self.declaration.key_finder = Some(finder);
        self
    }

    /// `finder` says whether the argument at an index must stay out of SLOWLOG and MONITOR.
    pub const fn secrets(mut self, finder: fn(RawArgs<'_>, usize) -> bool) -> Self {
        self.declaration.secret_finder = Some(finder);
        self
    }
}
