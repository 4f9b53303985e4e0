//! The words that rules are made of, and what can be wrong with them.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RuleError {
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
}

pub(super) struct BadRule {
    pub(super) rule: Vec<u8>,
    pub(super) error: RuleError,
}

impl BadRule {
    /// For the client that sent the rule.
    pub(super) fn reply(&self) -> Vec<u8> {
        let (rule, text) = (&self.rule[..], self.error.text().as_bytes());
        match self.error {
            RuleError::Unclosed => [text, b" starting at '", rule, b"'."].concat(),
            _ => [b"Error in ACL SETUSER modifier '", rule, b"': ", text].concat(),
        }
    }

    /// For a rule from a file. This may be logged, so only a command's rule is quoted: anything
    /// else could be a password, or a part of one.
    pub(super) fn discreet(&self) -> String {
        match (&self.rule[..], self.error) {
            ([b'+' | b'-', ..], RuleError::UnknownName) => format!(
                "Error in applying operation '{}': {}",
                self.rule.escape_ascii(),
                self.error.text()
            ),
            _ => self.error.text().to_owned(),
        }
    }
}

fn is_separator(byte: &u8) -> bool {
    byte.is_ascii_whitespace() || matches!(byte, 0 | 0x0b)
}

/// Whether this stays in one piece when it is written to a file and read back.
pub(super) fn is_word(text: &[u8]) -> bool {
    !text.iter().any(is_separator)
}

pub(super) fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(is_separator).filter(|word| !word.is_empty())
}

/// A selector may be spread over several words. This makes one rule of each.
pub(super) fn join_selectors<'a>(
    mut words: impl Iterator<Item = &'a [u8]>,
) -> Result<Vec<Vec<u8>>, BadRule> {
    let mut rules = Vec::new();
    while let Some(first) = words.next() {
        let mut rule = first.to_vec();
        while rule.starts_with(b"(") && !rule.ends_with(b")") {
            let unclosed = || BadRule { rule: first.to_vec(), error: RuleError::Unclosed };
            rule.push(b' ');
            rule.extend(words.next().ok_or_else(unclosed)?);
        }
        rules.push(rule);
    }
    Ok(rules)
}
