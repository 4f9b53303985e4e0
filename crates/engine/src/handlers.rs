//! The handler of each command in the table.

use ochre_commands::{
    Args, Binding, CommandTable, Error, Handler, Listed, Outcome, RawArgs, Resolved, Result, Run,
    RunOrWait,
};
use ochre_storage::KeyHash;

use crate::context::Context;

pub(crate) type RunOnServer = fn(&mut Context<'_>, &mut Args<'_>) -> Result;

pub(crate) type Command = Binding<RunOnServer>;
pub(crate) type Family = ochre_commands::Family<RunOnServer>;

#[derive(Clone, Copy)]
pub(crate) enum Action {
    OnData(Run),
    OnDataOrWait(RunOrWait),
    OnUsers(ochre_acl::commands::Run),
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
}

impl Context<'_> {
    /// Runs a command's handler, and does nothing else.
    #[inline]
    pub(crate) fn run_handler(
        &mut self,
        command: Resolved,
        raw: RawArgs<'_>,
        first_hash: Option<KeyHash>,
    ) -> Result {
        let args = &mut Args::new(raw, 1 + usize::from(command.parent.is_some()), first_hash);
        match self.server.handlers.0[usize::from(command.id.0)] {
            Action::OnData(run) => {
                let identity = &self.client.identity;
                let may_read_all_keys = &|| identity.may_read_all_keys(command, raw);
                let (config, origin) = (&self.server.config, self.origin);
                let (db, reply) = (&mut *self.db, &mut *self.reply);
                run(
                    &mut ochre_commands::Context { db, reply, config, origin, may_read_all_keys },
                    args,
                )
            }
            Action::OnDataOrWait(run) => {
                if let Outcome::Waits(wait) = run(&mut self.for_data(), args)? {
                    self.wait_for_keys(wait);
                }
                Ok(())
            }
            Action::OnUsers(run) => crate::access::run(run, self, args),
            Action::OnServer(run) => run(self, args),
            Action::Help => {
                self.server.commands.reply_help(command, self.reply);
                Ok(())
            }
            Action::None => Err(Error::Arity),
        }
    }
}
