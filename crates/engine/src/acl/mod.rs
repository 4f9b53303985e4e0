//! Who a client is, and what it may do.

mod changes;
mod command_rights;
mod denial;
mod log;
mod password;
mod profile;
mod selector;
mod sources;
mod syntax;
mod user;

use std::collections::BTreeMap;
use std::sync::Arc;

use ochre_commands::{CommandTable, Error, RawArgs, Resolved, Result};
use ochre_config::Config;

pub(crate) use self::changes::{delete_users, reload, set_user};
pub(crate) use self::command_rights::category;
use self::log::{Log, Reason};
use self::password::Password;
pub(crate) use self::password::generate_password;
use self::profile::Profile;
pub(crate) use self::selector::Selector;
pub(crate) use self::user::User;
use crate::context::Context;

const DEFAULT_USER: &[u8] = b"default";
const BAD_NAME: &str = "Usernames can't contain spaces or null characters";

/// The user that a client acts as.
pub(crate) struct Identity {
    user: Arc<User>,
    authenticated: bool,
}

impl Identity {
    /// For commands from a log or a primary, which no change to the users may hold up.
    pub(crate) fn unrestricted() -> Self {
        Self { user: User::new(b"(superuser)", Profile::unrestricted(b"")), authenticated: true }
    }

    /// Whether the user may read every key, as SORT's BY and GET patterns need.
    pub(crate) fn may_read_all_keys(&self, command: Resolved, args: RawArgs<'_>) -> bool {
        let profile = self.user.profile();
        let mut selectors = profile.all_selectors();
        selectors.any(|selector| selector.reads_all_keys() && selector.check(command, args).is_ok())
    }

    /// Asks without leaving a trace in ACL LOG.
    pub(crate) fn may_run(&self, command: Resolved, args: RawArgs<'_>) -> bool {
        self.user.profile().check(command, args).is_ok()
    }
}

pub(crate) struct Acl {
    users: BTreeMap<Vec<u8>, Arc<User>>,
    default: Arc<User>,
    is_open: bool,
    /// The users that the environment declared, as it did.
    from_environment: sources::Profiles,
    pub(crate) log: Log,
}

impl Acl {
    pub(crate) fn new(config: &Config, table: &CommandTable) -> std::result::Result<Self, String> {
        let default = User::new(DEFAULT_USER, Profile::nothing());
        let users = [(DEFAULT_USER.to_vec(), default.clone())].into();
        let profiles = sources::read(config, table)?;
        let declared =
            config.users.iter().filter(|it| config.origins.of_item(*it).is_environment());
        let from_environment =
            declared.map(|user| (user.name.clone(), profiles[&user.name].clone())).collect();
        let mut acl =
            Self { users, default, is_open: false, from_environment, log: Log::default() };
        for (name, profile) in profiles {
            acl.put(&name, profile);
        }
        if acl.is_open && !config.requirepass.is_empty() {
            tracing::warn!(
                "requirepass has no effect: the default user is declared with 'nopass'. Put the \
                 password in that declaration."
            );
        }
        Ok(acl)
    }

    fn put(&mut self, name: &[u8], profile: Profile) {
        match self.users.get(name) {
            Some(user) => user.set_profile(profile),
            None => _ = self.users.insert(name.to_vec(), User::new(name, profile)),
        }
        self.is_open = self.default.profile().is_open();
    }

    pub(crate) fn reconfigure(&mut self, old: &Config, new: &Config) {
        if old.requirepass != new.requirepass {
            let profile = self.default.profile().clone();
            self.put(DEFAULT_USER, profile.with_requirepass(&new.requirepass));
        }
    }

    pub(crate) fn user(&self, name: &[u8]) -> Option<&User> {
        self.users.get(name).map(Arc::as_ref)
    }

    /// In order of name.
    pub(crate) fn users(&self) -> impl ExactSizeIterator<Item = &User> {
        self.users.values().map(Arc::as_ref)
    }

    pub(crate) fn names(&self) -> impl ExactSizeIterator<Item = &Vec<u8>> {
        self.users.keys()
    }

    /// Whether the default user is on and needs no password.
    pub(crate) fn is_open(&self) -> bool {
        self.is_open
    }

    /// The identity of a new connection, and of one after RESET.
    pub(crate) fn newcomer(&self) -> Identity {
        Identity { user: self.default.clone(), authenticated: self.is_open }
    }

    #[inline]
    pub(crate) fn needs_auth(&self, identity: &Identity) -> bool {
        !identity.authenticated && !self.is_open
    }

    pub(crate) fn user_name<'a>(&self, identity: &'a Identity) -> &'a [u8] {
        &identity.user.name
    }
}

pub(crate) fn authenticate(cx: &mut Context<'_>, name: &[u8], password: &[u8]) -> Result {
    // Hashed first, so that the time taken does not tell whether the user exists.
    let password = Password::of(password);
    let user = cx.server.acl.users.get(name).filter(|user| user.profile().admits(&password));
    let Some(user) = user.cloned() else {
        log::record(cx, Reason::Auth, name, b"AUTH");
        return Err(Error::coded("WRONGPASS invalid username-password pair or user is disabled."));
    };
    cx.client.identity = Identity { user, authenticated: true };
    Ok(())
}

/// Checks the client's rights to a command, its keys and its channels.
#[inline]
pub(crate) fn authorize(cx: &mut Context<'_>, command: Resolved, args: RawArgs<'_>) -> Result {
    if cx.client.identity.user.is_unrestricted() { Ok(()) } else { check(cx, command, args) }
}

#[inline(never)]
fn check(cx: &mut Context<'_>, command: Resolved, args: RawArgs<'_>) -> Result {
    let Err(denial) = cx.client.identity.user.profile().check(command, args) else { return Ok(()) };
    let (user, object) = (cx.client.identity.user.clone(), denial.object(command, args));
    log::record(cx, Reason::of(denial), &user.name, object);
    Err(denial.error(&user.name, object, cx.origin))
}

/// Why `user` would be refused, if it would.
pub(crate) fn dry_run(user: &User, command: Resolved, args: RawArgs<'_>) -> Option<Vec<u8>> {
    let denial = user.profile().check(command, args).err()?;
    Some(denial.explain(&user.name, denial.object(command, args)))
}
