//! Gives a command's handler the parts that it may touch, and no others.

use ochre_commands::{Args, Error, Outcome, RawArgs, Resolved, Result};
use ochre_storage::KeyHash;

use crate::parts::tracking;
use crate::server::Server;
use crate::server::context::Context;
use crate::server::handlers::Action;
use crate::wiring::access;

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
        match self.server.handlers.of(command) {
            Action::OnData(run) => {
                let identity = &self.client.identity;
                let may_read_all_keys = &|| identity.may_read_all_keys(command, raw);
                let (Server { config, commands, .. }, origin) = (&*self.server, self.origin);
                let (db, reply) = (&mut *self.db, &mut *self.reply);
                run(
                    &mut ochre_commands::Context {
                        db,
                        reply,
                        config,
                        commands,
                        origin,
                        may_read_all_keys,
                    },
                    args,
                )
            }
            Action::OnDataOrWait(run) => {
                if let Outcome::Waits(wait) = run(&mut self.for_data(), args)? {
                    self.wait_for_keys(wait);
                }
                Ok(())
            }
            Action::OnUsers(run) => access::run(run, self, args),
            Action::OnStats(run) => {
                let Server { stats, config, commands, clock, .. } = &mut *self.server;
                run(
                    &mut ochre_stats::commands::Context {
                        stats,
                        reply: self.reply,
                        config,
                        commands,
                        clock,
                    },
                    args,
                )
            }
            Action::OnTracking(run) => {
                let (Server { tracking, clients, .. }, id) = (&mut *self.server, self.client.id);
                run(
                    &mut tracking::commands::Context { tracking, reply: self.reply, id, clients },
                    args,
                )
            }
            Action::OnServer(run) => run(self, args),
            Action::Help => {
                self.server.commands.reply_help(command, self.reply);
                Ok(())
            }
            Action::None => Err(Error::Arity),
        }
    }
}
