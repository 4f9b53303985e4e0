//! Who a client is, and what it may do.

use ochre_config::Config;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::args::RawArgs;
use crate::command::{CommandTable, Resolved};
use crate::context::Context;
use crate::error::{Error, Result};

/// The user that a client acts as.
pub(crate) struct Identity {
    authenticated: bool,
}

pub(crate) struct Acl {
    password: Option<[u8; 32]>,
}

fn password_of(config: &Config) -> Option<[u8; 32]> {
    (!config.requirepass.is_empty()).then(|| Sha256::digest(&config.requirepass).into())
}

impl Acl {
    pub(crate) fn new(
        config: &Config,
        _commands: &CommandTable,
    ) -> std::result::Result<Self, String> {
        if !config.users.is_empty() || config.aclfile.is_some() {
            return Err("ACL users are not supported".into());
        }
        Ok(Self { password: password_of(config) })
    }

    pub(crate) fn reconfigure(&mut self, _old: &Config, new: &Config) {
        self.password = password_of(new);
    }

    /// Whether the default user needs no password.
    pub(crate) fn is_open(&self) -> bool {
        self.password.is_none()
    }

    /// The identity of a new connection, and of one after RESET.
    pub(crate) fn newcomer(&self) -> Identity {
        Identity { authenticated: self.is_open() }
    }

    #[inline]
    pub(crate) fn needs_auth(&self, identity: &Identity) -> bool {
        !identity.authenticated && !self.is_open()
    }

    pub(crate) fn user_name(&self, _identity: &Identity) -> &[u8] {
        b"default"
    }

    /// Whether the user may read every key, as SORT's BY and GET patterns need.
    pub(crate) fn may_read_all_keys(
        &self,
        _identity: &Identity,
        _command: Resolved,
        _args: RawArgs<'_>,
    ) -> bool {
        true
    }
}

pub(crate) fn authenticate(cx: &mut Context<'_>, user: &[u8], password: &[u8]) -> Result {
    let given = Sha256::digest(password);
    if user != b"default"
        || cx.server.acl.password.is_some_and(|known| !bool::from(known.ct_eq(&given)))
    {
        return Err(Error::coded("WRONGPASS invalid username-password pair or user is disabled."));
    }
    cx.client.identity.authenticated = true;
    Ok(())
}

/// Checks the client's rights to a command, its keys and its channels.
#[inline]
pub(crate) fn authorize(_cx: &mut Context<'_>, _command: Resolved, _args: RawArgs<'_>) -> Result {
    Ok(())
}
