//! Changes a script by words and lines. Changes to single bytes mostly give syntax errors.

use std::sync::LazyLock;

use fastrand::Rng;
use ochre_protocol::{join_words, split_words};

use crate::grammar::{self, Author};
use crate::script::{Words, lines, mode_of};
use crate::transcripts;

/// Longer scripts are slow, and seldom find more.
const MOST_LINES: usize = 40;
/// Steps that change how the lines after them are run.
const SCENES: &str = "@advance 1500
    @advance 100000
    @close two
    > HELLO 3
    > MULTI
    > EXEC
    > BGSAVE
    > CLIENT TRACKING ON
    > CONFIG SET maxmemory 1 maxmemory-policy allkeys-lfu
    > CONFIG SET notify-keyspace-events KEA
    three> PSUBSCRIBE *
    three> MONITOR
    > CONFIG SET list-max-listpack-size 2 stream-node-max-entries 2 set-max-intset-entries 1
    > CONFIG SET hash-max-listpack-entries 1 zset-max-listpack-entries 1 set-max-listpack-entries 1";

static KNOWN_LINES: LazyLock<Vec<Words>> =
    LazyLock::new(|| lines(&transcripts::scripts().concat()).filter_map(split_words).collect());

/// Makes several changes, since starting an engine costs more than a request does. Sometimes leaves
/// the work to libFuzzer.
pub(crate) fn mutate(script: &[u8], random: &mut Rng) -> Option<Vec<u8>> {
    let first = change(script, random)?;
    Some((0..random.u8(..12)).fold(first, |script, _| change(&script, random).unwrap_or(script)))
}

fn change(script: &[u8], random: &mut Rng) -> Option<Vec<u8>> {
    let old: Vec<Words> = lines(script).filter_map(split_words).filter(|it| it.len() > 1).collect();
    let at = random.choice(0..old.len())?;
    let mut new = old.clone();
    let nearby = &old[at.saturating_sub(5)..=at];
    let mut author = Author { random, context: nearby.iter().map(|line| &line[1..]).collect() };
    let position = author.random.usize(2..=old[at].len());
    match author.random.u8(..16) {
        0..3 if position < old[at].len() => new[at][position] = author.word(),
        0..4 => new[at].insert(position, author.word()),
        4 if position < old[at].len() => _ = new[at].remove(position),
        4 | 5 => _ = new.remove(at),
        6 => new.insert(at + 1, author.random.choice(&old)?.clone()),
        7 => {
            let scenes: Vec<_> = SCENES.lines().collect();
            new.insert(at, split_words(author.random.choice(scenes)?.as_bytes())?);
        }
        8 => {
            let mut line = author.random.choice(&*KNOWN_LINES)?.clone();
            if let Some(key) = line.get_mut(2).filter(|_| author.random.bool()) {
                *key = author.used_word(Some(1));
            }
            new.insert(at + 1, line);
        }
        9 if author.random.bool() => new[at][0] = b"two>".into(),
        9 => {
            let call = [&b"EVAL"[..], b"return redis.call(unpack(ARGV))", b"0"];
            new[at].splice(1..1, call.map(Vec::from));
        }
        10..15 => {
            // Mostly a command for the type of value that is at hand.
            let mut commands: Vec<_> = grammar::commands(mode_of(script)).iter().collect();
            let last = commands.iter().find(|it| it.name[0].eq_ignore_ascii_case(&old[at][1]));
            if let Some(&last) = last.filter(|_| author.random.u8(..3) > 0) {
                commands.retain(|command| command.group == last.group);
            }
            let command = author.random.choice(commands)?;
            new.insert(at + 1, [vec![b">".into()], author.request(command)].concat());
        }
        _ => return None,
    }
    if new.len() > MOST_LINES {
        let from = author.random.usize(1..=MOST_LINES);
        new.drain(from..from + new.len() - MOST_LINES);
    }
    Some(new.iter().map(|line| join_words(line)).collect::<Vec<_>>().join("\n").into())
}
