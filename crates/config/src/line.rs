//! Splitting one line of redis.conf into its words.

use ochre_protocol::split_words;

use crate::error::InvalidValue;
use crate::lookalike::Lookalike;

pub(crate) const MISPLACED_COMMENT: &str = "a comment must have a line of its own";

pub(crate) fn split_line(line: &[u8]) -> Result<Vec<Vec<u8>>, InvalidValue> {
    if let Some(lookalike) = Lookalike::find(line) {
        return Err(InvalidValue::new(format!(
            "{lookalike}, or quote the value that it is part of"
        )));
    }
    split_words(line).ok_or_else(|| {
        let comment = line.windows(2).position(|it| it[0].is_ascii_whitespace() && it[1] == b'#');
        InvalidValue::new(match comment.and_then(|at| split_words(&line[..at])) {
            Some(_) => MISPLACED_COMMENT,
            None => {
                "Unbalanced quotes in configuration line; close each quote at the end of a word"
            }
        })
    })
}
