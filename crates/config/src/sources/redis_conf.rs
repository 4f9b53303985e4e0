//! redis.conf: a directive on each line. Values are bytes, as they are for Redis.

use std::path::Path;

use super::{Directive, leading_name};
use crate::error::{Error, InvalidValue, Origin, Problem};
use crate::line::split_line;
use crate::setting::Setting;

pub(crate) fn read(text: &[u8], path: &Path) -> Result<Vec<Directive>, Error> {
    let mut directives = Vec::new();
    for (line, number) in text.split(|&byte| byte == b'\n').zip(1..) {
        let origin = Origin::Line(path.to_owned(), number);
        match words_of(line) {
            Ok(words) if words.is_empty() => {}
            Ok(words) => directives.push(Directive::from_words(words, origin)),
            Err(reason) => {
                let subject = leading_name(line.trim_ascii_start());
                return Err(origin.error(match Setting::find(subject.as_bytes()) {
                    Some(_) => Problem::BadValue { subject, reason },
                    None => Problem::Malformed(reason.to_string()),
                }));
            }
        }
    }
    Ok(directives)
}

/// A comment or a blank line has no words.
pub(crate) fn words_of(line: &[u8]) -> Result<Vec<Vec<u8>>, InvalidValue> {
    if line.trim_ascii_start().starts_with(b"#") { Ok(Vec::new()) } else { split_line(line) }
}
