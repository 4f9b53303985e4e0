//! The handler of each command in the table.

use ochre_commands::{
    Args, Binding, CommandTable, Handler, Listed, Resolved, Result, Run, RunOrWait,
};

use crate::server::context::Context;

pub(crate) type RunOnServer = fn(&mut Context<'_>, &mut Args<'_>) -> Result;

pub(crate) type Command = Binding<RunOnServer>;
pub(crate) type Family = ochre_commands::Family<RunOnServer>;

#[derive(Clone, Copy)]
pub(crate) enum Action {
    OnData(Run),
    OnDataOrWait(RunOrWait),
    OnUsers(ochre_acl::commands::Run),
    OnStats(ochre_stats::commands::Run),
    OnTracking(crate::parts::tracking::commands::Run),
    OnServer(RunOnServer),
    Help,
    None,
}

impl Action {
    /// `plain` wraps the type of handler that the family has.
    pub(crate) fn of_family<F: Copy>(
        family: &ochre_commands::Family<F>,
        plain: fn(F) -> Self,
    ) -> impl Iterator<Item = (Listed, Self)> {
        family.members().map(move |(listed, handler)| match handler {
            Handler::Run(run) => (listed, plain(run)),
            Handler::RunOrWait(run) => (listed, Self::OnDataOrWait(run)),
            Handler::Help => (listed, Self::Help),
            Handler::None => (listed, Self::None),
        })
    }
}

/// Indexed by the id of a command.
pub(crate) struct Handlers(Vec<Action>);

impl Handlers {
    /// `table` must have been made from the same commands.
    pub(crate) fn new(table: &CommandTable, all: impl Iterator<Item = (Listed, Action)>) -> Self {
        let mut actions = vec![Action::None; table.all().len()];
        for (Listed { declaration, .. }, action) in all {
            let command = table.declared(declaration.name.as_bytes()).expect("it is in the table");
            actions[usize::from(command.id.0)] = action;
        }
        Self(actions)
    }

    #[inline]
    pub(crate) fn of(&self, command: Resolved) -> Action {
        self.0[usize::from(command.id.0)]
    }
}
