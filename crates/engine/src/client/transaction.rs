//! The commands that a client has queued since MULTI.

use ochre_commands::{Flags, RawArgs, Resolved};
use ochre_protocol::OwnedArgs;

use super::batch::Request;
use super::routing::Target;

#[derive(Default)]
pub(crate) struct Transaction {
    queued: Vec<(Resolved, OwnedArgs)>,
    heap_size: usize,
    /// The flags that any queued command has, and those that any lacks.
    any_has: Flags,
    any_lacks: Flags,
    target: Option<Target>,
    /// A command could not be queued.
    doomed: bool,
}

impl Transaction {
    pub(crate) fn len(&self) -> usize {
        self.queued.len()
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.heap_size
    }

    pub(crate) fn commands(&self) -> impl Iterator<Item = (Resolved, RawArgs<'_>)> {
        self.queued.iter().map(|(command, args)| (*command, args.as_args()))
    }

    pub(crate) fn target(&self) -> Option<Target> {
        self.target
    }

    pub(crate) fn push(&mut self, command: Resolved, flags: Flags, request: Request<'_>) {
        let args = OwnedArgs::from(request.args);
        self.target = Target::join(self.target, request.target);
        self.heap_size += size_of::<(Resolved, OwnedArgs)>() + args.heap_size();
        self.any_has |= flags;
        self.any_lacks |= !flags;
        self.queued.push((command, args));
    }

    pub(crate) fn is_doomed(&self) -> bool {
        self.doomed
    }

    pub(crate) fn doom(&mut self) {
        self.doomed = true;
    }

    /// EXEC is refused or postponed whenever one of its commands would be.
    pub(crate) fn flags_of_exec(&self, own: Flags) -> Flags {
        let restrictions = self.any_has & (Flags::WRITE | Flags::DENYOOM | Flags::MAY_REPLICATE);
        (own | restrictions) - (self.any_lacks & (Flags::LOADING | Flags::STALE))
    }
}
