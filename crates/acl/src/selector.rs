//! A set of rights to commands, keys and channels. A request needs one selector that allows it all.

use bitflags::bitflags;
use ochre_commands::{CommandTable, KeyFlags, RawArgs, Resolved, Topic, glob};

use crate::command_rights::CommandRights;
use crate::denial::Denial;
use crate::syntax::{RuleError, is_word};

bitflags! {
    #[derive(Clone, Copy, PartialEq, Eq)]
    struct KeyRights: u8 {
        const READ = 1;
        const WRITE = 2;
    }
}

impl KeyRights {
    fn needed_for(flags: KeyFlags) -> Self {
        let changes = KeyFlags::INSERT | KeyFlags::UPDATE | KeyFlags::DELETE;
        let mut rights = Self::empty();
        rights.set(Self::READ, flags.contains(KeyFlags::ACCESS));
        rights.set(Self::WRITE, flags.intersects(changes));
        rights
    }

    /// From what precedes the `~` of a key rule.
    fn parse(prefix: &[u8]) -> Option<Self> {
        let right = |letter: &u8| match letter {
            b'R' | b'r' => Some(Self::READ),
            b'W' | b'w' => Some(Self::WRITE),
            _ => None,
        };
        match prefix {
            [] => Some(Self::all()),
            [b'%', letters @ ..] if !letters.is_empty() => letters.iter().map(right).collect(),
            _ => None,
        }
    }

    fn prefix(self) -> &'static [u8] {
        match self {
            Self::READ => b"%R~",
            Self::WRITE => b"%W~",
            _ => b"~",
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
enum Scope<T> {
    All,
    Only(Vec<T>),
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Selector {
    commands: CommandRights,
    keys: Scope<(Vec<u8>, KeyRights)>,
    channels: Scope<Vec<u8>>,
}

impl Selector {
    pub(crate) fn nothing() -> Self {
        Self {
            commands: CommandRights::nothing(),
            keys: Scope::Only(Vec::new()),
            channels: Scope::Only(Vec::new()),
        }
    }

    pub(crate) fn everything() -> Self {
        Self { commands: CommandRights::everything(), keys: Scope::All, channels: Scope::All }
    }

    pub(crate) fn with_all_channels(self) -> Self {
        Self { channels: Scope::All, ..self }
    }

    pub(crate) fn apply(&mut self, rule: &[u8], table: &CommandTable) -> Result<(), RuleError> {
        match &rule.to_ascii_lowercase()[..] {
            b"allkeys" | b"~*" => self.keys = Scope::All,
            b"resetkeys" => self.keys = Scope::Only(Vec::new()),
            b"allchannels" | b"&*" => self.channels = Scope::All,
            b"resetchannels" => self.channels = Scope::Only(Vec::new()),
            // Valkey writes this into its files. Here every user has every database.
            b"alldbs" => {}
            b"allcommands" | b"+@all" => self.commands = CommandRights::everything(),
            b"nocommands" | b"-@all" => self.commands = CommandRights::nothing(),
            [b'~' | b'%', ..] => self.add_keys(rule)?,
            [b'&', ..] => self.add_channels(&rule[1..])?,
            [b'+', target @ ..] => self.commands.allow(target, table)?,
            [b'-', target @ ..] => self.commands.forbid(target, table)?,
            _ => return Err(RuleError::Syntax),
        }
        Ok(())
    }

    fn add_keys(&mut self, rule: &[u8]) -> Result<(), RuleError> {
        let Scope::Only(patterns) = &mut self.keys else { return Err(RuleError::AfterAllKeys) };
        let tilde =
            memchr::memchr(b'~', rule).filter(|_| is_word(rule)).ok_or(RuleError::Syntax)?;
        let rights = KeyRights::parse(&rule[..tilde]).ok_or(RuleError::Syntax)?;
        let pattern = &rule[tilde + 1..];
        match patterns.iter_mut().find(|(known, _)| known == pattern) {
            Some((_, known)) => *known |= rights,
            None => patterns.push((pattern.to_vec(), rights)),
        }
        // This is written as `~*`, after which no other pattern could be read back.
        if patterns.iter().any(|(pattern, rights)| pattern == b"*" && rights.is_all()) {
            self.keys = Scope::All;
        }
        Ok(())
    }

    fn add_channels(&mut self, pattern: &[u8]) -> Result<(), RuleError> {
        let Scope::Only(patterns) = &mut self.channels else {
            return Err(RuleError::AfterAllChannels);
        };
        if !is_word(pattern) {
            return Err(RuleError::Syntax);
        }
        if !patterns.iter().any(|known| known == pattern) {
            patterns.push(pattern.to_vec());
        }
        Ok(())
    }

    pub(crate) fn is_unrestricted(&self) -> bool {
        self.commands.is_unrestricted() && self.keys == Scope::All && self.channels == Scope::All
    }

    pub(crate) fn check(&self, command: Resolved, args: RawArgs<'_>) -> Result<(), Denial> {
        if !self.commands.permits(command, args) {
            return Err(Denial::Command);
        }
        self.check_keys(command, args)?;
        let Some((topic, count)) = command.channels else { return Ok(()) };
        let mut channels = args.iter().enumerate().skip(1).take(count);
        match channels.find(|(_, name)| !self.permits_channel(topic, name)) {
            Some((index, _)) => Err(Denial::Channel(index)),
            None => Ok(()),
        }
    }

    fn check_keys(&self, command: Resolved, args: RawArgs<'_>) -> Result<(), Denial> {
        let Scope::Only(patterns) = &self.keys else { return Ok(()) };
        let keys = command.keys_of(args).unwrap_or_default();
        for key in keys.iter().filter(|key| !key.flags.contains(KeyFlags::NOT_KEY)) {
            let (name, needed) = (args.get(key.index), KeyRights::needed_for(key.flags));
            let covers = |(pattern, rights): &(Vec<u8>, KeyRights)| {
                rights.contains(needed) && name.is_some_and(|name| glob::matches(pattern, name))
            };
            if !patterns.iter().any(covers) {
                return Err(Denial::Key(key.index));
            }
        }
        Ok(())
    }

    /// A subscription to a pattern needs that very pattern among the rules.
    pub(crate) fn permits_channel(&self, topic: Topic, name: &[u8]) -> bool {
        let Scope::Only(patterns) = &self.channels else { return true };
        patterns.iter().any(|pattern| match topic {
            Topic::Pattern => pattern == name,
            Topic::Channel | Topic::Shard => glob::matches(pattern, name),
        })
    }

    pub(crate) fn reads_all_keys(&self) -> bool {
        let Scope::Only(patterns) = &self.keys else { return true };
        patterns.iter().any(|(pattern, rights)| pattern == b"*" && rights.contains(KeyRights::READ))
    }

    pub(crate) fn command_rules(&self) -> Vec<Vec<u8>> {
        self.commands.rules()
    }

    pub(crate) fn key_rules(&self) -> Vec<Vec<u8>> {
        let Scope::Only(patterns) = &self.keys else { return vec![b"~*".to_vec()] };
        patterns.iter().map(|(pattern, rights)| [rights.prefix(), pattern].concat()).collect()
    }

    pub(crate) fn channel_rules(&self) -> Vec<Vec<u8>> {
        let Scope::Only(patterns) = &self.channels else { return vec![b"&*".to_vec()] };
        patterns.iter().map(|pattern| [b"&", &pattern[..]].concat()).collect()
    }

    /// Rules that build this selector, whatever `acl-pubsub-default` is.
    pub(crate) fn rules(&self) -> Vec<Vec<u8>> {
        let reset =
            Vec::from_iter((self.channels != Scope::All).then(|| b"resetchannels".to_vec()));
        [self.key_rules(), reset, self.channel_rules(), self.command_rules()].concat()
    }
}
