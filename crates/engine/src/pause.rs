//! CLIENT PAUSE. While it lasts, no key expires or is evicted either.

use crate::client::{ClientId, Clients, State};
use crate::clock::Moment;
use crate::command::Flags;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    Writes,
    All,
}

#[derive(Default)]
pub(crate) struct Pause {
    active: Option<(Scope, Moment)>,
    postponed: Vec<ClientId>,
}

impl Pause {
    /// A second pause can only widen and lengthen the first.
    pub(crate) fn begin(&mut self, scope: Scope, until: Moment) {
        let (old_scope, old_until) = self.active.unwrap_or((scope, until));
        self.active = Some((scope.max(old_scope), until.max(old_until)));
    }

    pub(crate) fn lift(&mut self, clients: &mut Clients) {
        self.active = None;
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
        self.active.is_some()
    }

    pub(crate) fn ends_at(&self) -> Option<Moment> {
        self.active.map(|(_, until)| until)
    }

    /// Whether a command with these flags has to wait.
    #[inline]
    pub(crate) fn holds(&self, flags: Flags) -> bool {
        let writes = flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        self.active.is_some_and(|(scope, _)| scope == Scope::All || writes)
    }

    pub(crate) fn postpone(&mut self, id: ClientId) {
        self.postponed.push(id);
    }
}
