//! All that rules can say of a user: whether it may log in, how, and to do what.

use ochre_commands::{CommandTable, RawArgs, Resolved};
use ochre_config::{AclPubsubDefault, Config};

use crate::denial::Denial;
use crate::password::{Password, Stored};
use crate::selector::Selector;
use crate::syntax::{BadRule, REQUIREPASS_RULE, RuleError, join_selectors, words};

#[derive(Clone, PartialEq, Eq)]
enum Login {
    AnyPassword,
    OneOf(Vec<Password>),
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Profile {
    enabled: bool,
    login: Login,
    /// Kept only to be shown again: RESTORE checks every payload.
    sanitize_payload: bool,
    pub(crate) root: Selector,
    pub(crate) selectors: Vec<Selector>,
}

fn new_selector(config: &Config) -> Selector {
    match config.acl_pubsub_default {
        AclPubsubDefault::ResetChannels => Selector::nothing(),
        AclPubsubDefault::AllChannels => Selector::nothing().with_all_channels(),
    }
}

impl Profile {
    pub(crate) fn nothing() -> Self {
        Self {
            enabled: false,
            login: Login::OneOf(Vec::new()),
            sanitize_payload: true,
            root: Selector::nothing(),
            selectors: Vec::new(),
        }
    }

    pub(crate) fn new(config: &Config) -> Self {
        Self { root: new_selector(config), ..Self::nothing() }
    }

    /// The default user's, until rules say otherwise.
    pub(crate) fn unrestricted(requirepass: &[u8]) -> Self {
        Self { enabled: true, root: Selector::everything(), ..Self::nothing() }
            .with_requirepass(requirepass)
    }

    pub(crate) fn with_requirepass(self, requirepass: &[u8]) -> Self {
        let login = match requirepass {
            [] => Login::AnyPassword,
            clear => Login::OneOf(vec![Password::of(clear)]),
        };
        Self { login, ..self }
    }

    pub(crate) fn with_rules<'a>(
        mut self,
        rules: impl Iterator<Item = &'a [u8]>,
        config: &Config,
        table: &CommandTable,
    ) -> Result<Self, BadRule> {
        for (rule, number) in join_selectors(rules)?.into_iter().zip(1..) {
            self.apply(&rule, config, table).map_err(|error| BadRule { rule, number, error })?;
        }
        Ok(self)
    }

    fn apply(
        &mut self,
        rule: &[u8],
        config: &Config,
        table: &CommandTable,
    ) -> Result<(), RuleError> {
        let hash = || Password::from_hex(&rule[1..]).ok_or(RuleError::BadHash);
        match &rule.to_ascii_lowercase()[..] {
            b"" => {}
            b"on" => self.enabled = true,
            b"off" => self.enabled = false,
            b"sanitize-payload" => self.sanitize_payload = true,
            b"skip-sanitize-payload" => self.sanitize_payload = false,
            b"nopass" => self.login = Login::AnyPassword,
            b"resetpass" => self.login = Login::OneOf(Vec::new()),
            b"clearselectors" => self.selectors.clear(),
            b"reset" => *self = Self::new(config),
            [b'>', ..] => self.add_password(Password::of(&rule[1..])),
            [b'#', ..] => self.add_password(hash()?),
            [b'<', ..] => self.remove_password(Password::of(&rule[1..]))?,
            [b'!', ..] => self.remove_password(hash()?)?,
            [b'(', .., b')'] => {
                let mut selector = new_selector(config);
                for rule in words(&rule[1..rule.len() - 1]) {
                    selector.apply(rule, table)?;
                    // In a file, that would end the selector.
                    if rule.ends_with(b")") {
                        return Err(RuleError::Syntax);
                    }
                }
                self.selectors.push(selector);
            }
            _ => self.root.apply(rule, table)?,
        }
        Ok(())
    }

    fn passwords(&self) -> &[Password] {
        match &self.login {
            Login::AnyPassword => &[],
            Login::OneOf(passwords) => passwords,
        }
    }

    /// Changes what files get for the passwords that pass `test`.
    pub(crate) fn storing(mut self, stored: Stored, test: impl Fn(&Password) -> bool) -> Self {
        if let Login::OneOf(passwords) = &mut self.login {
            passwords.iter_mut().filter(|it| test(it)).for_each(|it| it.stored = stored);
        }
        self
    }

    /// Gives the rule `requirepass` the setting's new value. An empty one is no password.
    pub(crate) fn following_requirepass(mut self, requirepass: &[u8]) -> Self {
        if let Login::OneOf(passwords) = &mut self.login
            && let Some(at) = passwords.iter().position(|it| it.stored == Stored::AsRequirepass)
        {
            passwords.remove(at);
            let mut new = Password::of(requirepass);
            new.stored = Stored::AsRequirepass;
            if !requirepass.is_empty() {
                self.add_password(new);
            }
        }
        self
    }

    fn add_password(&mut self, password: Password) {
        match &mut self.login {
            Login::AnyPassword => self.login = Login::OneOf(vec![password]),
            Login::OneOf(known) if known.contains(&password) => {}
            Login::OneOf(known) => known.push(password),
        }
    }

    fn remove_password(&mut self, password: Password) -> Result<(), RuleError> {
        match &mut self.login {
            Login::OneOf(known) if known.contains(&password) => {
                known.retain(|other| *other != password);
                Ok(())
            }
            _ => Err(RuleError::NoSuchPassword),
        }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.enabled && self.login == Login::AnyPassword
    }

    pub(crate) fn admits(&self, password: &Password) -> bool {
        self.is_open() || self.enabled && self.passwords().contains(password)
    }

    pub(crate) fn all_selectors(&self) -> impl Iterator<Item = &Selector> {
        std::iter::once(&self.root).chain(&self.selectors)
    }

    /// Of the selectors' refusals, gives the one that got furthest.
    pub(crate) fn check(&self, command: Resolved, args: RawArgs<'_>) -> Result<(), Denial> {
        let mut furthest = Denial::Command;
        for selector in self.all_selectors() {
            let Err(denial) = selector.check(command, args) else { return Ok(()) };
            furthest = furthest.max(denial);
        }
        Err(furthest)
    }

    pub(crate) fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.enabled { "on" } else { "off" }];
        flags.extend((self.login == Login::AnyPassword).then_some("nopass"));
        flags.push(if self.sanitize_payload {
            "sanitize-payload"
        } else {
            "skip-sanitize-payload"
        });
        flags
    }

    pub(crate) fn password_hashes(&self) -> impl ExactSizeIterator<Item = Vec<u8>> {
        self.passwords().iter().map(|password| password.to_hex())
    }

    /// Words that make a new user into this one.
    pub(crate) fn rules(&self) -> Vec<Vec<u8>> {
        self.rules_with(|_| Stored::AsHash)
    }

    /// The same for a file, which gets no password from the environment.
    pub(crate) fn stored_rules(&self) -> Vec<Vec<u8>> {
        self.rules_with(|password| password.stored)
    }

    fn rules_with(&self, form: impl Fn(&Password) -> Stored) -> Vec<Vec<u8>> {
        let mut rules: Vec<Vec<u8>> = self.flags().into_iter().map(Vec::from).collect();
        rules.extend(self.passwords().iter().filter_map(|password| match form(password) {
            Stored::AsHash => Some([b"#", &password.to_hex()[..]].concat()),
            Stored::AsRequirepass => Some(REQUIREPASS_RULE.to_vec()),
            Stored::Never => None,
        }));
        rules.extend(self.root.rules());
        for selector in &self.selectors {
            let whole = [b"(", &selector.rules().join(&b' ')[..], b")"].concat();
            rules.extend(words(&whole).map(<[u8]>::to_vec));
        }
        rules
    }
}

#[cfg(test)]
mod tests {
    use ochre_commands::{Command, Family, categories, families, flags};
    use proptest::prelude::*;

    use super::*;

    const RULES: &str = "on off nopass >a >b <a reset resetkeys ~* ~a %R~a %W~a %R~* %W~* ~b) &* &c \
        resetchannels +@all -@all +@read -@slow +@slow +get -get +config -config +config|get \
        -config|set +select -select +select|0 +select|1 -@fast (+get (~a ( ) +set) clearselectors";

    /// The commands on data, and some of the server's.
    fn table() -> CommandTable {
        const MORE: &[Command] = &[
            Command::new("select", 2, flags![FAST], |_, _| Ok(())),
            Command::container("config"),
            Command::new("config|get", -3, flags![ADMIN], |_, _| Ok(())),
            Command::new("config|set", -4, flags![ADMIN], |_, _| Ok(())),
        ];
        const FAMILY: &Family = &Family { group: "", categories: categories![], commands: MORE };
        let all = families().chain([FAMILY]).flat_map(Family::members);
        CommandTable::new(all.map(|(listed, _)| listed), &Config::default()).unwrap()
    }

    proptest! {
        #[test]
        fn written_rules_rebuild_the_user(
            changes in prop::collection::vec(
                prop::collection::vec(prop::sample::select(Vec::from_iter(RULES.split(' '))), 1..4),
                0..20,
            )
        ) {
            static TABLE: std::sync::LazyLock<CommandTable> =
                std::sync::LazyLock::new(table);
            let config = Config::default();
            let mut profile = Profile::new(&config);
            for change in changes {
                let rules = change.into_iter().map(str::as_bytes);
                profile = profile.clone().with_rules(rules, &config, &TABLE).unwrap_or(profile);
            }
            let line = profile.rules().join(&b' ');
            let rebuilt = Profile::new(&config).with_rules(words(&line), &config, &TABLE).ok();
            prop_assert!(rebuilt == Some(profile), "{}", line.escape_ascii());
        }
    }
}
