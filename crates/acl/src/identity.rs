//! The user that a client acts as.

use std::sync::Arc;

use ochre_commands::{Error, Origin, RawArgs, Resolved, Topic};

use crate::log::Refusal;
use crate::profile::Profile;
use crate::user::User;

pub struct Identity {
    pub(crate) user: Arc<User>,
    pub(crate) authenticated: bool,
}

impl Identity {
    /// For commands from a log or a primary, which no change to the users may hold up.
    pub fn unrestricted() -> Self {
        Self { user: User::new(b"(superuser)", Profile::unrestricted(b"")), authenticated: true }
    }

    pub fn name(&self) -> &[u8] {
        &self.user.name
    }

    /// If so, [`Self::check`] cannot fail.
    #[inline]
    pub fn is_unrestricted(&self) -> bool {
        self.user.is_unrestricted()
    }

    pub fn is_deleted(&self) -> bool {
        self.user.is_deleted()
    }

    /// Checks the rights to a command, its keys and its channels. A failure gives what to log, and
    /// what to reply.
    pub fn check(
        &self,
        command: Resolved,
        args: RawArgs<'_>,
        origin: Origin,
    ) -> Result<(), (Refusal, Error)> {
        self.user.profile().check(command, args).map_err(|denial| {
            let (name, object) = (self.name(), denial.object(command, args));
            (Refusal::of_request(denial, name, object), denial.error(name, object, origin))
        })
    }

    pub fn may_run(&self, command: Resolved, args: RawArgs<'_>) -> bool {
        self.user.profile().check(command, args).is_ok()
    }

    /// Whether the user may read every key, as SORT's BY and GET patterns need.
    pub fn may_read_all_keys(&self, command: Resolved, args: RawArgs<'_>) -> bool {
        let profile = self.user.profile();
        let mut selectors = profile.all_selectors();
        selectors.any(|selector| selector.reads_all_keys() && selector.check(command, args).is_ok())
    }

    pub fn may_listen_to(&self, topic: Topic, name: &[u8]) -> bool {
        self.user.profile().all_selectors().any(|selector| selector.permits_channel(topic, name))
    }
}
