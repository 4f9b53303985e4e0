//! What the log gets for a command: the request as it came, unless its handler states another effect.

use super::Dataset;
use crate::args::RawArgs;
use crate::command::Command;

impl Dataset {
    /// Whether anything reads the log. Check it before building a costly effect.
    #[inline]
    pub(crate) fn is_logging(&self) -> bool {
        self.log.is_enabled()
    }

    /// Logs this command in place of the running one. Call it again to log several.
    #[inline]
    pub(crate) fn log_as(
        &mut self,
        command: impl IntoIterator<IntoIter: ExactSizeIterator, Item: AsRef<[u8]>>,
    ) {
        self.effect_stated = true;
        self.log.append(self.view.db, command.into_iter());
    }

    /// Keeps the running command out of the log, whatever it has changed.
    pub(crate) fn disown_changes(&mut self) {
        self.effect_stated = true;
    }

    /// Starts a command. The result is for [`Self::end_command`].
    #[inline]
    pub(crate) fn begin_command(&mut self) -> u64 {
        self.effect_stated = false;
        self.changes
    }

    /// Logs the command as it came, if it changed something and stated no other effect.
    #[inline]
    pub(crate) fn end_command(
        &mut self,
        changes_before: u64,
        command: &Command,
        args: RawArgs<'_>,
    ) {
        if self.log.is_enabled() && self.changes != changes_before && !self.effect_stated {
            let name = command.name_for_log(args.get(0).unwrap_or_default());
            let args = args.iter().enumerate().map(|(at, arg)| if at == 0 { name } else { arg });
            self.log.append(self.view.db, args);
        }
        // An enclosing EXEC or script is logged as the commands that it ran.
        self.effect_stated = true;
    }
}
