//! Users from the configuration or from the ACL file, and their way back there.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use ochre_commands::CommandTable;
use ochre_config::{Config, Lookalike, UserDeclaration};
use ochre_disk::Disk;

use crate::password::{Password, Stored};
use crate::profile::Profile;
use crate::syntax::{REQUIREPASS_RULE, is_word, words};
use crate::{Acl, BAD_NAME, DEFAULT_USER, User};

pub(crate) type Profiles = BTreeMap<Vec<u8>, Profile>;

/// Its text is for the operator, and holds no password.
#[derive(Debug, thiserror::Error)]
pub enum BadUsers {
    #[error(
        "{origin}: users may come from 'user' or from 'aclfile', not both; move them to the ACL file"
    )]
    TwoSources { origin: String },
    #[error("{origin}: user{}: {reason}", .name.as_ref().map_or(String::new(), |it| format!(" '{it}'")))]
    Declaration { origin: String, name: Option<String>, reason: String },
    #[error("Error loading ACLs, opening file '{}': {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    #[error(
        "{0}WARNING: ACL errors detected, no change to the previously active ACL rules was performed"
    )]
    Lines(String),
}

/// All users, the default one included.
pub(crate) fn read(
    config: &Config,
    table: &CommandTable,
    disk: &dyn Disk,
) -> Result<Profiles, BadUsers> {
    let mut profiles = match (&config.aclfile, config.users.first()) {
        (None, _) => from_config(config, table)?,
        (Some(path), None) => from_file(path, config, table, disk)?,
        (Some(_), Some(user)) => {
            return Err(BadUsers::TwoSources { origin: config.origins.of_item(user).to_string() });
        }
    };
    let is_private = config.origins.of("requirepass").is_environment();
    let default =
        Profile::unrestricted(&config.requirepass).storing(Stored::AsRequirepass, |_| is_private);
    profiles.entry(DEFAULT_USER.to_vec()).or_insert(default);
    Ok(profiles)
}

fn from_config(config: &Config, table: &CommandTable) -> Result<Profiles, BadUsers> {
    let profile = |user @ UserDeclaration { name, rules }: &UserDeclaration| {
        let origin = config.origins.of_item(user);
        let bad = |name, reason| BadUsers::Declaration { origin: origin.to_string(), name, reason };
        if !is_word(name) {
            return Err(bad(None, BAD_NAME.into()));
        }
        let rules: Vec<_> = rules.iter().map(Vec::as_slice).collect();
        let profile = build(&rules, config, table).map_err(|reason| {
            // Where the name was forgotten, a password may have its place.
            let is_safe = !name.iter().any(|byte| b"<>#!".contains(byte));
            bad(is_safe.then(|| name.escape_ascii().to_string()), reason)
        })?;
        let is_private = |it: &Password| origin.is_environment() && it.stored == Stored::AsHash;
        Ok((name.clone(), profile.storing(Stored::Never, is_private)))
    };
    config.users.iter().map(profile).collect()
}

fn build(rules: &[&[u8]], config: &Config, table: &CommandTable) -> Result<Profile, String> {
    let is_comment = |rule: &&[u8]| match rule {
        [b'#', hash @ ..] => hash.is_empty() || !hash.iter().all(u8::is_ascii_hexdigit),
        _ => false,
    };
    if rules.iter().any(is_comment) {
        return Err("a comment must have a line of its own; here '#' starts the 64 hexadecimal \
                    digits of a password's hash"
            .into());
    }
    let is_referred_to = rules.contains(&REQUIREPASS_RULE);
    if is_referred_to && config.requirepass.is_empty() {
        return Err(
            "the rule 'requirepass' needs that setting; give it, as in OCHRE_REQUIREPASS, \
                    or put a password in the rule's place"
                .into(),
        );
    }
    let spelled_out = [b">", &config.requirepass[..]].concat();
    let rules =
        rules.iter().map(|&rule| if rule == REQUIREPASS_RULE { &spelled_out } else { rule });
    let profile = Profile::new(config).with_rules(rules, config, table);
    let is_required = |it: &Password| is_referred_to && *it == Password::of(&config.requirepass);
    Ok(profile.map_err(|bad| bad.discreet())?.storing(Stored::AsRequirepass, is_required))
}

fn from_file(
    path: &Path,
    config: &Config,
    table: &CommandTable,
    disk: &dyn Disk,
) -> Result<Profiles, BadUsers> {
    let shown = path.display();
    let text = disk
        .open(path)
        .and_then(ochre_config::read_text)
        .map_err(|error| BadUsers::Unreadable(path.to_owned(), error))?;
    let (mut profiles, mut errors) = (Profiles::new(), String::new());
    for (number, line) in (1_u64..).zip(text.split(|byte| *byte == b'\n')) {
        if let Err(reason) = add_line(&mut profiles, line, config, table) {
            errors += &format!("{shown}:{number}: {reason}. ");
        }
    }
    if errors.is_empty() {
        return Ok(profiles);
    }
    Err(BadUsers::Lines(errors))
}

fn add_line(
    profiles: &mut Profiles,
    line: &[u8],
    config: &Config,
    table: &CommandTable,
) -> Result<(), String> {
    let words: Vec<_> = words(line).collect();
    let explain = |reason| Lookalike::find(line).map_or(reason, |found| found.to_string());
    let (name, rules) = match words[..] {
        [] | [[b'#', ..], ..] => return Ok(()),
        [b"user", name, ref rules @ ..] => (name, rules),
        _ => return Err(explain("line should start with user keyword, and then a name".into())),
    };
    // Names and patterns may hold any character, since ACL SAVE writes them as they are.
    let mut passwords = rules.iter().filter_map(|rule| rule.strip_prefix(b">"));
    if let Some(found) = passwords.find_map(Lookalike::find) {
        return Err(format!(
            "a password has {}; remove it, or give the password's hash if it belongs",
            found.description()
        ));
    }
    let profile = build(rules, config, table).map_err(explain)?;
    match profiles.insert(name.to_vec(), profile) {
        Some(_) => Err(format!("Duplicate user '{}' found; keep one line", name.escape_ascii())),
        None => Ok(()),
    }
}

impl Acl {
    /// A crash leaves the old file or the new one.
    pub(crate) fn save(&self, path: &Path, disk: &dyn Disk) -> io::Result<()> {
        if self.user(b"").is_some() {
            return Err(io::Error::other("a user with an empty name could not be read back"));
        }
        let mut text = Vec::new();
        for user in self.users() {
            let rules = user.profile().stored_rules().join(&b' ');
            text.extend([b"user ", &user.name[..], b" ", &rules, b"\n"].concat());
        }
        disk.replace_edited(path, &text)
    }

    /// Puts the users in `config`, for CONFIG REWRITE. The default user is left out if `requirepass`
    /// says it all, because its directive would override later edits to that setting.
    pub fn update_declarations(&self, config: &mut Config) {
        // A setting from the environment is not written, so it cannot take a directive's place.
        let keeps_default = config.origins.of("requirepass").is_environment()
            && config.users.iter().any(|user| user.name == DEFAULT_USER);
        config.users.clear();
        if config.aclfile.is_some() {
            return;
        }
        for user in self.users() {
            let is_as_declared = self.from_environment.get(&user.name) == Some(&*user.profile());
            let declaration =
                UserDeclaration { name: user.name.clone(), rules: user.profile().stored_rules() };
            if !is_as_declared {
                config.origins.forget_item(&declaration);
            }
            if is_as_declared || keeps_default || !user.is_implied_by(config) {
                config.users.push(declaration);
            }
        }
    }
}

impl User {
    /// Whether this is the default user, as it would be without a declaration.
    fn is_implied_by(&self, config: &Config) -> bool {
        self.name == DEFAULT_USER && *self.profile() == Profile::unrestricted(&config.requirepass)
    }
}
