//! The words that rules are made of, and what can be wrong with them.

/// In a file or a `user` directive, this stands for the password in the setting of that name.
pub(crate) const REQUIREPASS_RULE: &[u8] = b"requirepass";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RuleError {
    Syntax,
    UnknownName,
    AfterAllKeys,
    AfterAllChannels,
    ArgumentOfSubcommand,
    NoSuchPassword,
    BadHash,
    Unclosed,
}

impl RuleError {
    fn text(self) -> &'static str {
        match self {
            Self::Syntax => "Syntax error",
            Self::UnknownName => "Unknown command or category name in ACL",
            Self::AfterAllKeys => {
                "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and \
                 does not have any effect. Try 'resetkeys' to start with an empty list of patterns"
            }
            Self::AfterAllChannels => {
                "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and \
                 does not have any effect. Try 'resetchannels' to start with an empty list of \
                 channels"
            }
            Self::ArgumentOfSubcommand => "Allowing first-arg of a subcommand is not supported",
            Self::NoSuchPassword => {
                "The password you are trying to remove from the user does not exist"
            }
            Self::BadHash => {
                "The password hash must be exactly 64 characters and contain only lowercase \
                 hexadecimal characters"
            }
            Self::Unclosed => "Unmatched parenthesis in acl selector",
        }
    }

    /// What to do about it, where the text does not say.
    fn advice(self) -> &'static str {
        match self {
            Self::Syntax => {
                "; start a password with '>', a key pattern with '~', a channel with '&', and a \
                 command or a category with '+' or '-'"
            }
            Self::UnknownName => "; use a name from COMMAND LIST or ACL CAT",
            Self::ArgumentOfSubcommand => "; name only the subcommand",
            Self::NoSuchPassword => "; remove the rule",
            Self::Unclosed => "; end the selector with ')'",
            Self::AfterAllKeys | Self::AfterAllChannels | Self::BadHash => "",
        }
    }
}

pub(crate) struct BadRule {
    pub(crate) rule: Vec<u8>,
    /// Its place among the rules, from 1.
    pub(crate) number: usize,
    pub(crate) error: RuleError,
}

impl BadRule {
    /// For the client that sent the rule.
    pub(crate) fn reply(&self) -> Vec<u8> {
        let (rule, text) = (&self.rule[..], self.error.text().as_bytes());
        match self.error {
            RuleError::Unclosed => [text, b" starting at '", rule, b"'."].concat(),
            _ => [b"Error in ACL SETUSER modifier '", rule, b"': ", text].concat(),
        }
    }

    /// For a rule from a file. This may be logged, so only a command's rule is quoted: anything
    /// else could be a password, or a part of one.
    pub(crate) fn discreet(&self) -> String {
        let Self { rule, number, error } = self;
        let (text, advice) = (error.text(), error.advice());
        let is_of_name = |byte: &u8| byte.is_ascii_alphanumeric() || b"@|-_.".contains(byte);
        match (&rule[..], error) {
            ([b'+' | b'-', name @ ..], RuleError::UnknownName) if name.iter().all(is_of_name) => {
                format!("Error in applying operation '{}': {text}{advice}", rule.escape_ascii())
            }
            _ => format!("{text} (rule {number}){advice}"),
        }
    }
}

fn is_separator(byte: &u8) -> bool {
    byte.is_ascii_whitespace() || matches!(byte, 0 | 0x0b)
}

/// Whether this stays in one piece when it is written to a file and read back.
pub(crate) fn is_word(text: &[u8]) -> bool {
    !text.iter().any(is_separator)
}

pub(crate) fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(is_separator).filter(|word| !word.is_empty())
}

/// A selector may be spread over several words. This makes one rule of each.
pub(crate) fn join_selectors<'a>(
    mut words: impl Iterator<Item = &'a [u8]>,
) -> Result<Vec<Vec<u8>>, BadRule> {
    let mut rules = Vec::new();
    while let Some(first) = words.next() {
        let mut rule = first.to_vec();
        while rule.starts_with(b"(") && !rule.ends_with(b")") {
            let number = rules.len() + 1;
            let unclosed = || BadRule { rule: first.to_vec(), number, error: RuleError::Unclosed };
            rule.push(b' ');
            rule.extend(words.next().ok_or_else(unclosed)?);
        }
        rules.push(rule);
    }
    Ok(rules)
}
