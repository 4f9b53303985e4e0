//! A byte for the limits, a byte for the size of reads, and what a client or another server sends.
//! It parses the same however it is cut, and requests survive being encoded again.

use bytes::{BufMut, BytesMut};
use ochre_protocol::{Limits, ProtocolError, Requests, Response, encode_command, split_words};
use ochre_replication::{Greeting, Handshake};

use super::{Seeds, Target};
use crate::script::{Words, lines};
use crate::transcripts;

pub(super) const TARGET: Target = Target { name: "resp", check, seeds, mutate: None };

/// With two bytes after it, stands for that many digits: enough for the limits on lines.
const RUN: u8 = 0xfe;
const MOST_BYTES: usize = 150_000;

fn check(input: &[u8]) {
    let [choice, step, text @ ..] = input else { return };
    let max_bulk = [1 << 20, 99, 20_000, i64::MAX as usize][usize::from(choice & 3)];
    let limits = Limits { max_bulk, authenticated: choice & 4 == 0 };
    let wire = stretch(text);
    let step = (usize::from(*step) + 1).max(wire.len() / 64);
    let whole = parse(&wire, usize::MAX, false, limits);
    assert_eq!(parse(&wire, step, choice & 8 != 0, limits), whole, "a cut changes the requests");

    let mut again = Vec::new();
    whole.0.iter().for_each(|words| encode_command(&mut again, words.iter()));
    let open = Limits { max_bulk: usize::MAX, authenticated: true };
    assert_eq!(parse(&again, usize::MAX, false, open), (whole.0, None), "encoding changes them");

    let streamed = Response::read(&mut &wire[..]);
    if let Ok(Some((response, len))) = Response::parse(&wire) {
        assert_eq!(streamed.unwrap(), response);
        assert_eq!(Response::parse(&wire[..len]), Ok(Some((response, len))));
        assert_eq!(Response::parse(&wire[..step % len]), Ok(None));
    }
    let (mut replica, _) = Handshake::begin(Greeting { inquire: true, ..Greeting::default() });
    _ = lines(text).take(8).try_for_each(|reply| replica.receive(reply).map(drop));
}

fn stretch(mut text: &[u8]) -> Vec<u8> {
    let mut wire = Vec::new();
    loop {
        text = match text {
            [RUN, high, low, rest @ ..] if wire.len() < MOST_BYTES => {
                wire.put_bytes(b'1', u16::from_be_bytes([*high, *low]).into());
                rest
            }
            [byte, rest @ ..] => {
                wire.push(*byte);
                rest
            }
            [] => return wire,
        }
    }
}

/// Feeds `wire` as a connection does whose reads bring `step` bytes.
fn parse(
    mut wire: &[u8],
    step: usize,
    reads_directly: bool,
    limits: Limits,
) -> (Vec<Words>, Option<ProtocolError>) {
    let (mut input, mut requests, mut found) = (BytesMut::new(), Requests::default(), Vec::new());
    while !wire.is_empty() {
        let mut read = |room: usize| wire.split_off(..step.min(room).min(wire.len())).unwrap();
        match requests.direct_buffer().filter(|_| reads_directly) {
            Some(mut buffer) => buffer.put_slice(read(buffer.remaining_mut())),
            None => input.put_slice(read(usize::MAX)),
        }
        loop {
            match requests.parse(&mut input, limits) {
                Err(error) => return (found, Some(error)),
                Ok(()) if requests.is_empty() => break,
                Ok(()) => {}
            }
            let commands = (0..requests.len()).map(|index| requests.command(index));
            found.extend(commands.map(|args| args.iter().map(Vec::from).collect()));
            requests.clear();
        }
    }
    (found, None)
}

fn seeds() -> Seeds {
    let others: [&[u8]; 3] = [
        b"\x08\x09*2\r\n$4\r\nECHO\r\n$16384\r\n\xfe\x40\x00\r\nPING\r\n",
        b"\0\0*5\r\n+OK\r\n-ERR no\r\n:-3\r\n$1\r\na\r\n*1\r\n$-1\r\n",
        b"\0\0+PONG\nrun_id:a\n+\n+\n+FULLRESYNC 0123456789012345678901234567890123456789 7",
    ];
    let requests = transcripts::scripts().into_iter().map(|script| {
        let mut seed = vec![0, 2];
        for line in lines(&script).filter_map(|line| line.strip_prefix(b"> ")).take(2) {
            encode_command(&mut seed, split_words(line).unwrap().iter());
            seed.extend([line, b"\r\n"].concat());
        }
        seed
    });
    Box::new(others.map(Vec::from).into_iter().chain(requests))
}
