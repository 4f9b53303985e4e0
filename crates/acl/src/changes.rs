//! Changes to users.

use ochre_commands::{CommandTable, Error, Result};
use ochre_config::Config;
use ochre_disk::Disk;

use crate::profile::Profile;
use crate::syntax::is_word;
use crate::{Acl, BAD_NAME, DEFAULT_USER, sources};

/// After either, a client's user may be gone, or may have lost a channel that it listens to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    OtherUsers,
    /// Whether clients need to log in may have changed too.
    DefaultUser,
}

impl Acl {
    /// What the last command has changed.
    pub fn take_change(&mut self) -> Option<Change> {
        self.change.take()
    }

    /// Applies all the rules or none, to a user that is created if need be.
    pub(crate) fn set_user<'a>(
        &mut self,
        name: &[u8],
        rules: impl Iterator<Item = &'a [u8]>,
        config: &Config,
        table: &CommandTable,
    ) -> Result {
        if !is_word(name) {
            return Err(Error::Message(BAD_NAME));
        }
        let old = self.user(name).map_or_else(|| Profile::new(config), |it| it.profile().clone());
        let new =
            old.with_rules(rules, config, table).map_err(|bad| Error::message(bad.reply()))?;
        self.put(name, new);
        self.change =
            Some(if name == DEFAULT_USER { Change::DefaultUser } else { Change::OtherUsers });
        Ok(())
    }

    /// Returns how many there were.
    pub(crate) fn delete_users(&mut self, names: &[&[u8]]) -> Result<usize> {
        if names.contains(&DEFAULT_USER) {
            return Err(Error::Message("The 'default' user cannot be removed"));
        }
        self.change = Some(Change::OtherUsers);
        let deleted: Vec<_> = names.iter().filter_map(|name| self.users.remove(*name)).collect();
        deleted.iter().for_each(|user| user.delete());
        Ok(deleted.len())
    }

    /// Replaces the users with those of the ACL file, or on an error changes nothing.
    pub(crate) fn reload(
        &mut self,
        config: &Config,
        table: &CommandTable,
        disk: &dyn Disk,
    ) -> Result {
        let profiles = sources::read(config, table, disk).map_err(Error::because)?;
        let gone = self.users.extract_if(.., |name, _| !profiles.contains_key(name));
        gone.for_each(|(_, user)| user.delete());
        profiles.into_iter().for_each(|(name, profile)| self.put(&name, profile));
        self.change = Some(Change::DefaultUser);
        Ok(())
    }
}
