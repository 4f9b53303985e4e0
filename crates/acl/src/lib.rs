//! Who a client is, and what it may do. This crate knows requests by their commands' declarations,
//! and a client only by its [`Identity`].

#![forbid(unsafe_code)]

mod changes;
mod command_rights;
pub mod commands;
mod denial;
mod identity;
mod log;
mod password;
mod profile;
mod selector;
mod sources;
mod syntax;
mod user;

use std::collections::BTreeMap;
use std::sync::Arc;

use ochre_commands::CommandTable;
use ochre_config::Config;
use ochre_disk::Disk;

pub use self::changes::Change;
pub use self::identity::Identity;
pub use self::log::{Log, Refusal};
use self::password::Password;
use self::profile::Profile;
pub use self::sources::BadUsers;
use self::user::User;

const DEFAULT_USER: &[u8] = b"default";
const BAD_NAME: &str = "Usernames can't contain spaces or null characters";

pub struct Acl {
    users: BTreeMap<Vec<u8>, Arc<User>>,
    default: Arc<User>,
    is_open: bool,
    /// The users that the environment declared, as it did.
    from_environment: sources::Profiles,
    /// What clients have yet to be checked against.
    change: Option<Change>,
    pub log: Log,
}

impl Acl {
    pub fn new(config: &Config, table: &CommandTable, disk: &dyn Disk) -> Result<Self, BadUsers> {
        let default = User::new(DEFAULT_USER, Profile::nothing());
        let users = [(DEFAULT_USER.to_vec(), default.clone())].into();
        let profiles = sources::read(config, table, disk)?;
        let declared =
            config.users.iter().filter(|it| config.origins.of_item(*it).is_environment());
        let from_environment =
            declared.map(|user| (user.name.clone(), profiles[&user.name].clone())).collect();
        let mut acl = Self {
            users,
            default,
            is_open: false,
            from_environment,
            change: None,
            log: Log::default(),
        };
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

    pub fn reconfigure(&mut self, old: &Config, new: &Config) {
        if old.requirepass != new.requirepass {
            for user in self.users.values() {
                let profile = user.profile().clone();
                user.set_profile(profile.following_requirepass(&new.requirepass));
            }
            let profile = self.default.profile().clone();
            self.put(DEFAULT_USER, profile.with_requirepass(&new.requirepass));
        }
    }

    pub(crate) fn user(&self, name: &[u8]) -> Option<&User> {
        self.users.get(name).map(Arc::as_ref)
    }

    pub fn has_user(&self, name: &[u8]) -> bool {
        self.users.contains_key(name)
    }

    /// In order of name.
    pub(crate) fn users(&self) -> impl ExactSizeIterator<Item = &User> {
        self.users.values().map(Arc::as_ref)
    }

    pub(crate) fn names(&self) -> impl ExactSizeIterator<Item = &Vec<u8>> {
        self.users.keys()
    }

    /// Whether the default user is on and needs no password.
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    /// The identity of a new connection, and of one after RESET.
    pub fn newcomer(&self) -> Identity {
        Identity { user: self.default.clone(), authenticated: self.is_open }
    }

    #[inline]
    pub fn needs_auth(&self, identity: &Identity) -> bool {
        !identity.authenticated && !self.is_open
    }

    /// The error is for the log.
    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Result<Identity, Refusal> {
        // Hashed first, so that the time taken does not tell whether the user exists.
        let password = Password::of(password);
        let user = self.users.get(name).filter(|user| user.profile().admits(&password));
        let user = user.cloned().ok_or_else(|| Refusal::of_login(name))?;
        Ok(Identity { user, authenticated: true })
    }
}
