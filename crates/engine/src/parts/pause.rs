//! Holding commands back: for CLIENT PAUSE, or while the server needs the data to stand still. No
//! key expires or is evicted meanwhile.

use ochre_commands::Flags;
use ochre_system::Moment;

use crate::client::{ClientId, Clients, State};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    Writes,
    All,
}

#[derive(Default)]
pub(crate) struct Pause {
    /// CLIENT PAUSE.
    requested: Option<(Scope, Moment)>,
    /// Why the server itself holds writes back. CLIENT UNPAUSE does not end these.
    reasons: Vec<&'static str>,
    postponed: Vec<ClientId>,
}

impl Pause {
    /// A second pause can only widen and lengthen the first.
    pub(crate) fn begin(&mut self, scope: Scope, until: Moment) {
        let (old_scope, old_until) = self.requested.unwrap_or((scope, until));
        self.requested = Some((scope.max(old_scope), until.max(old_until)));
    }

    pub(crate) fn lift(&mut self, clients: &mut Clients) {
        self.requested = None;
        self.resume_postponed(clients);
    }

    /// Starts or stops holding writes back for `reason`. Repeating a call changes nothing.
    pub(crate) fn hold_writes(&mut self, reason: &'static str, hold: bool, clients: &mut Clients) {
        match self.reasons.iter().position(|held| *held == reason) {
            None if hold => self.reasons.push(reason),
            Some(index) if !hold => {
                self.reasons.swap_remove(index);
                self.resume_postponed(clients);
            }
            _ => {}
        }
    }

    /// A command that is still held back is postponed again when it is tried.
    pub(crate) fn resume_postponed(&mut self, clients: &mut Clients) {
        for id in self.postponed.drain(..) {
            if let Some(client) =
                clients.other_mut(id).filter(|client| client.state == State::Paused)
            {
                client.state = State::Ready;
                clients.resume(id);
            }
        }
    }

    #[inline]
    pub(crate) fn is_active(&self) -> bool {
        self.requested.is_some() || !self.reasons.is_empty()
    }

    pub(crate) fn ends_at(&self) -> Option<Moment> {
        self.requested.map(|(_, until)| until)
    }

    /// Whether a command with these flags has to wait.
    #[inline]
    pub(crate) fn holds(&self, flags: Flags) -> bool {
        let writes = flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        self.is_active() && (writes || matches!(self.requested, Some((Scope::All, _))))
    }

    pub(crate) fn postpone(&mut self, id: ClientId) {
        self.postponed.push(id);
    }
}
