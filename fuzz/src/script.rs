//! Requests as lines of text, in the form that the transcripts have.
//!
//! ```text
//! @cluster             as the first line, chooses the mode; so does `@sentinel`
//! > SET a "b c"        a request, quoted as an inline command is
//! two> RPUSH q m..200  from another client, with the words m1 to m200
//! > SET a #17000       with a word of that many bytes
//! @advance 1500        milliseconds pass; `@close two` hangs up
//! ```

use std::time::Duration;

use ochre_protocol::split_words;

use crate::server::{Mode, Server, is_among};

pub(crate) type Words = Vec<Vec<u8>>;

/// A request with one of these would dial out, sleep, stop the server or lift a bound of the run.
const LEFT_OUT: &str = "migrate replicaof slaveof sync psync shutdown simulate-failure sleep \
    populate key-load-delay rdb-key-save-delay proto-max-bulk-len lua-memory-limit";
const MOST_WORDS: usize = 1500;
const MOST_BYTES: usize = 70_000;
/// Turns for which a request waits for a file to be written. A blocked one costs them all.
const PATIENCE: usize = 10;

pub(crate) fn contains(text: &[u8], part: &str) -> bool {
    text.windows(part.len()).any(|window| window == part.as_bytes())
}

/// Whether Lua code could run for ever, which nothing ends on a manual clock.
pub(crate) fn may_loop(text: &[u8]) -> bool {
    ["while", "until", "for ", "goto"].iter().any(|word| contains(text, word))
}

pub(crate) fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| *byte == b'\n').filter(|line| !line.is_empty())
}

/// The request that `words` stand for, unless it is left out.
pub(crate) fn request(words: &[Vec<u8>]) -> Option<Words> {
    let mut request = Words::new();
    for word in words {
        let text = str::from_utf8(word).unwrap_or_default();
        if is_among(LEFT_OUT, word) || may_loop(word) {
            return None;
        } else if let Some(Ok(len @ ..=MOST_BYTES)) = text.strip_prefix('#').map(str::parse) {
            request.push(vec![b'x'; len]);
        } else if let Some((start, count)) = text.split_once("..")
            && let Ok(count @ ..=MOST_WORDS) = count.parse()
        {
            request.extend((1..=count).map(|number| format!("{start}{number}").into_bytes()));
        } else {
            request.push(word.clone());
        }
    }
    (!request.is_empty()).then_some(request)
}

pub(crate) fn mode_of(script: &[u8]) -> Mode {
    match script {
        _ if script.starts_with(b"@cluster") => Mode::Cluster,
        _ if script.starts_with(b"@sentinel") => Mode::Sentinel,
        _ => Mode::Standalone,
    }
}

fn client_of(name: &[u8]) -> u8 {
    name.iter().fold(0, |sum: u8, byte| sum.wrapping_add(*byte)) % 8
}

pub(crate) fn play(script: &[u8], server: &mut Server) {
    let writes_files = mode_of(script) == Mode::Cluster || contains(script, "appendonly");
    for words in lines(script).filter_map(split_words) {
        let Some((first, rest)) = words.split_first() else { continue };
        match (&first[..], rest) {
            (b"@advance" | b"@pass", [millis]) => {
                let millis = String::from_utf8_lossy(millis).parse::<u32>().unwrap_or(1);
                server.advance(Duration::from_millis(millis.into()));
            }
            (b"@close", [name]) => server.close(client_of(name)),
            ([name @ .., b'>'], _) if let Some(request) = request(rest) => {
                let is_held = server.send(client_of(name), &request).is_none() && writes_files;
                server.await_reply(client_of(name), if is_held { PATIENCE } else { 0 });
            }
            _ => {}
        }
    }
}
