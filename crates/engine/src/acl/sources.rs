//! Users from the configuration or from the ACL file, and their way back there.

use std::collections::BTreeMap;
use std::path::Path;

use ochre_config::{Config, UserDeclaration};

use super::profile::Profile;
use super::syntax::{is_word, words};
use super::{Acl, BAD_NAME, DEFAULT_USER};
use crate::command::CommandTable;

pub(super) type Profiles = BTreeMap<Vec<u8>, Profile>;

/// All users, the default one included. The error is for the operator, and holds no password.
pub(super) fn read(config: &Config, table: &CommandTable) -> Result<Profiles, String> {
    let mut profiles = match &config.aclfile {
        None => from_config(config, table)?,
        Some(path) if config.users.is_empty() => from_file(path, config, table)?,
        Some(_) => return Err("users may come from 'user' or from 'aclfile', not both".into()),
    };
    let default = Profile::unrestricted(&config.requirepass);
    profiles.entry(DEFAULT_USER.to_vec()).or_insert(default);
    Ok(profiles)
}

fn from_config(config: &Config, table: &CommandTable) -> Result<Profiles, String> {
    let profile = |UserDeclaration { name, rules }: &UserDeclaration| {
        let failure = |reason: &str| format!("user '{}': {reason}", name.escape_ascii());
        if !is_word(name) {
            return Err(format!("user: {BAD_NAME}"));
        }
        let built = Profile::new(config).with_rules(rules.iter().map(Vec::as_slice), config, table);
        Ok((name.clone(), built.map_err(|bad| failure(&bad.discreet()))?))
    };
    config.users.iter().map(profile).collect()
}

fn from_file(path: &Path, config: &Config, table: &CommandTable) -> Result<Profiles, String> {
    let shown = path.display();
    let text = ochre_config::read_text(path)
        .map_err(|error| format!("Error loading ACLs, opening file '{shown}': {error}"))?;
    let (mut profiles, mut errors) = (Profiles::new(), String::new());
    for (number, line) in (1_u64..).zip(text.split(|byte| *byte == b'\n')) {
        if let Err(reason) = add_line(&mut profiles, line, config, table) {
            errors += &format!("{shown}:{number}: {reason}. ");
        }
    }
    if errors.is_empty() {
        return Ok(profiles);
    }
    Err(errors
        + "WARNING: ACL errors detected, no change to the previously active ACL rules was performed")
}

fn add_line(
    profiles: &mut Profiles,
    line: &[u8],
    config: &Config,
    table: &CommandTable,
) -> Result<(), String> {
    let mut words = words(line);
    let name = match (words.next(), words.next()) {
        (None | Some([b'#', ..]), _) => return Ok(()),
        (Some(b"user"), Some(name)) => name,
        _ => return Err("line should start with user keyword".into()),
    };
    let profile = Profile::new(config).with_rules(words, config, table);
    match profiles.insert(name.to_vec(), profile.map_err(|bad| bad.discreet())?) {
        Some(_) => Err(format!("Duplicate user '{}' found", name.escape_ascii())),
        None => Ok(()),
    }
}

impl Acl {
    /// A crash leaves the old file or the new one.
    pub(crate) fn save(&self, path: &Path) -> std::io::Result<()> {
        if self.user(b"").is_some() {
            return Err(std::io::Error::other("a user with an empty name could not be read back"));
        }
        let lines = self.users().flat_map(|user| user.line().into_iter().chain(*b"\n"));
        ochre_config::replace_file(path, &lines.collect::<Vec<_>>())
    }

    /// The `user` directives for CONFIG REWRITE. The default user gets one only if `requirepass`
    /// does not say it all, because the directive would override later edits to that setting.
    pub(crate) fn declarations(&self, config: &Config) -> Vec<UserDeclaration> {
        if config.aclfile.is_some() {
            return Vec::new();
        }
        let implied = Profile::unrestricted(&config.requirepass);
        self.users()
            .filter(|user| user.name != DEFAULT_USER || *user.profile() != implied)
            .map(|user| UserDeclaration { name: user.name.clone(), rules: user.profile().rules() })
            .collect()
    }
}
