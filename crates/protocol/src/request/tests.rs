use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::encode_command;

const OPEN: Limits = Limits { max_bulk: 1 << 20, authenticated: true };
const LOCKED: Limits = Limits { authenticated: false, ..OPEN };

type Command = Vec<Vec<u8>>;

/// Feeds `wire` in pieces of `step` bytes, as a connection would.
fn parse(mut wire: &[u8], step: usize, limits: Limits) -> (Vec<Command>, Option<ProtocolError>) {
    let (mut input, mut requests, mut seen) = (BytesMut::new(), Requests::default(), Vec::new());
    while !wire.is_empty() {
        let mut len = step.min(wire.len());
        match requests.direct_buffer().filter(|_| step.is_multiple_of(2)) {
            Some(mut buffer) => {
                len = len.min(buffer.remaining_mut());
                buffer.put_slice(&wire[..len]);
            }
            None => input.extend_from_slice(&wire[..len]),
        }
        wire = &wire[len..];
        loop {
            if let Err(error) = requests.parse(&mut input, limits) {
                return (seen, Some(error));
            } else if requests.is_empty() {
                break;
            }
            let words = |index| requests.command(index).iter().map(<[u8]>::to_vec).collect();
            seen.extend((0..requests.len()).map(words));
            requests.clear();
        }
    }
    (seen, None)
}

fn argument() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![
        20 => vec(any::<u8>(), 0..120),
        1 => (LARGE - 2..12 * LARGE, any::<u8>()).prop_map(|(len, byte)| vec![byte; len]),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(128))]

    #[test]
    fn commands_survive_any_fragmentation(
        commands in vec((vec(argument(), 1..5), 0..8usize), 0..8),
        step in prop_oneof![5..40usize, 1000..400_000usize],
    ) {
        let mut wire = Vec::new();
        for (command, filler) in &commands {
            wire.extend(["\r\n", "*0\r\n", "*-1\r\n"].get(*filler).unwrap_or(&"").bytes());
            encode_command(&mut wire, command.iter());
        }
        let commands = commands.into_iter().map(|(command, _)| command).collect();
        prop_assert_eq!(parse(&wire, step, OPEN), (commands, None));
    }

    #[test]
    fn junk_parses_the_same_however_it_is_cut(wire in r#"([*$][-0-3]{1,2}\r\n|[a" ]|\r\n){0,30}"#) {
        prop_assert_eq!(parse(wire.as_bytes(), 1, OPEN), parse(wire.as_bytes(), 1000, OPEN));
    }
}

#[test]
fn errors_follow_the_commands_before_them() {
    use ProtocolError::*;
    let long = "1".repeat(MAX_LINE + 1);
    let cases = [
        ("*x\r\n".to_owned(), OPEN, InvalidCount),
        ("*2147483648\r\n".to_owned(), OPEN, InvalidCount),
        ("*1\r\nfoo\r\n".to_owned(), OPEN, ExpectedBulk(b'f')),
        ("*1\r\n$-1\r\n".to_owned(), OPEN, InvalidLength),
        ("*1\r\n$1048577\r\n".to_owned(), OPEN, InvalidLength),
        ("*1\r\n$1\r\nabc".to_owned(), OPEN, MissingCrlf),
        ("get \"a\r\n".to_owned(), OPEN, UnbalancedQuotes),
        (long.clone(), OPEN, InlineTooBig),
        (format!("*{long}"), OPEN, CountTooBig),
        (format!("*1\r\n${long}"), OPEN, LengthTooBig),
        ("*11\r\n".to_owned(), LOCKED, UnauthenticatedCount),
        ("*1\r\n$16385\r\n".to_owned(), LOCKED, UnauthenticatedLength),
    ];
    for (wire, limits, error) in cases {
        let outcome = parse(format!("PING\r\n{wire}").as_bytes(), usize::MAX, limits);
        assert_eq!(outcome, (vec![vec![b"PING".to_vec()]], Some(error)));
    }
}

#[test]
fn a_declared_length_allocates_little() {
    let mut input = BytesMut::from("*2000000000\r\n$500000000\r\nx");
    let mut requests = Requests::default();
    requests.parse(&mut input, Limits { max_bulk: usize::MAX, ..OPEN }).unwrap();
    assert_eq!(requests.spans.capacity(), 0);
    assert_eq!(requests.large.unwrap().bytes.capacity(), 8 * LARGE);
}

#[test]
fn a_large_argument_gets_room_at_once_for_as_much_as_the_last_one_had() {
    assert_eq!(room_after_argument_of(1 << 20), (1 << 20) + 2);
    assert_eq!(room_after_argument_of(2 * MAX_PROVEN), MAX_PROVEN);
}

fn room_after_argument_of(len: usize) -> usize {
    let (mut requests, limits) = (Requests::default(), Limits { max_bulk: usize::MAX, ..OPEN });
    let mut input = BytesMut::from(format!("*1\r\n${len}\r\n").as_bytes());
    requests.parse(&mut input, limits).unwrap();
    input.extend_from_slice(&[vec![b'x'; len], b"\r\n".into()].concat());
    requests.parse(&mut input, limits).unwrap();
    assert_eq!(requests.len(), 1);
    requests.clear();

    input.extend_from_slice(b"*1\r\n$1000000000\r\nx");
    requests.parse(&mut input, limits).unwrap();
    requests.large.unwrap().bytes.capacity()
}
