//! What the log gets for a command: the request as it came, unless its handler states another effect.

use ochre_protocol::Args;

use crate::Dataset;

impl Dataset {
    /// Whether anything reads the log. Check it before building a costly effect.
    #[inline]
    pub fn is_logging(&self) -> bool {
        self.log.is_enabled()
    }

    /// Logs this command in place of the running one. Call it again to log several.
    #[inline]
    pub fn log_as(
        &mut self,
        command: impl IntoIterator<IntoIter: ExactSizeIterator, Item: AsRef<[u8]>>,
    ) {
        self.effect_stated = true;
        self.log.append(self.view.db, command.into_iter());
    }

    /// Keeps the running command out of the log, whatever it has changed.
    pub fn disown_changes(&mut self) {
        self.effect_stated = true;
    }

    /// Starts a command. The result is for [`Self::end_command`].
    #[inline]
    pub fn begin_command(&mut self) -> u64 {
        self.effect_stated = false;
        self.changes
    }

    /// Logs the command as it came, if it changed something and stated no other effect. `name` is
    /// the one under which any server knows it.
    #[inline]
    pub fn end_command<'a>(
        &mut self,
        changes_before: u64,
        name: impl FnOnce() -> &'a [u8],
        args: Args<'a>,
    ) {
        if self.log.is_enabled() && self.changes != changes_before && !self.effect_stated {
            let name = name();
            let args = args.iter().enumerate().map(|(at, arg)| if at == 0 { name } else { arg });
            self.log.append(self.view.db, args);
        }
        // An enclosing EXEC or script is logged as the commands that it ran.
        self.effect_stated = true;
    }
}
