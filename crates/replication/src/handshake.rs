//! A replica's side of the conversation, from PING to the answer to PSYNC.

use std::collections::VecDeque;

use ochre_protocol::encode_command;

use crate::{Answer, Guard, Position, protection, psync};

#[derive(Clone)]
pub struct Credentials {
    pub user: Option<Vec<u8>>,
    pub password: Vec<u8>,
}

/// What a replica says about itself, and what it asks for.
#[derive(Clone, Default)]
pub struct Greeting {
    pub credentials: Option<Credentials>,
    pub port: u16,
    pub address: Option<Vec<u8>>,
    pub position: Option<Position>,
    /// Asks the other server, a replica of this one, to become the primary first.
    pub failover: bool,
    /// Whether to ask for INFO, which a later [`Guard`] needs.
    pub inquire: bool,
    pub guard: Option<Guard>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum HandshakeError {
    #[error("the primary answered {0} with: {1}")]
    Refused(&'static str, String),
    #[error("the primary has come back without data that this replica has")]
    DataAtRisk,
    /// It has not acted on this PSYNC FAILOVER. After any other failure it may have.
    #[error("it has declined to take over: {0}")]
    Declined(String),
    #[error("it was a primary before it was asked to take over")]
    IsPrimary,
}

/// How the errors start that come before a server acts on PSYNC FAILOVER. Others can come after it
/// has become a primary, as when it then fails to start a snapshot.
const DECLINED: &[&str] = &[
    "-ERR PSYNC FAILOVER",
    "-ERR unknown command",
    "-NOAUTH",
    "-NOPERM",
    "-LOADING",
    "-BUSY",
    "-MASTERDOWN",
];

#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// Send this, and pass the reply to [`Handshake::receive`].
    Send(Vec<u8>),
    Done(Answer),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Question {
    Ping,
    Auth,
    Info,
    Port,
    Address,
    Capabilities,
    Psync,
}

pub struct Handshake {
    greeting: Greeting,
    asked: Question,
    to_ask: VecDeque<Question>,
    run_id: Option<Vec<u8>>,
}

impl Handshake {
    /// Also returns the first bytes to send.
    pub fn begin(greeting: Greeting) -> (Self, Vec<u8>) {
        let questions = [
            (Question::Auth, greeting.credentials.is_some()),
            (Question::Info, greeting.inquire),
            (Question::Port, true),
            (Question::Address, greeting.address.is_some()),
            (Question::Capabilities, true),
            (Question::Psync, true),
        ];
        let to_ask =
            questions.into_iter().filter_map(|(it, needed)| needed.then_some(it)).collect();
        let handshake = Self { greeting, asked: Question::Ping, to_ask, run_id: None };
        let ping = handshake.encode();
        (handshake, ping)
    }

    /// The primary's, if it was asked and told.
    pub fn run_id(&self) -> Option<&[u8]> {
        self.run_id.as_deref()
    }

    /// Whether the bytes that were last given to send are PSYNC FAILOVER.
    pub fn hands_over(&self) -> bool {
        self.asked == Question::Psync && self.greeting.failover
    }

    /// Takes a status or an error with its first byte, or the contents of a bulk string.
    pub fn receive(&mut self, reply: &[u8]) -> Result<Step, HandshakeError> {
        let refused = |what| HandshakeError::Refused(what, reply.escape_ascii().to_string());
        // A server that wants a password is alive, too.
        let alive: [&[u8]; 4] = [b"+", b"-NOAUTH", b"-NOPERM", b"-ERR operation not permitted"];
        let starts = |start: &&str| reply.starts_with(start.as_bytes());
        match self.asked {
            _ if self.hands_over() && starts(&"-ERR PSYNC FAILOVER can't be sent to a") => {
                return Err(HandshakeError::IsPrimary);
            }
            _ if self.hands_over() && DECLINED.iter().any(starts) => {
                return Err(HandshakeError::Declined(reply.escape_ascii().to_string()));
            }
            Question::Ping if !alive.iter().any(|start| reply.starts_with(start)) => {
                return Err(refused("PING"));
            }
            Question::Auth if !reply.starts_with(b"+") => return Err(refused("AUTH")),
            Question::Info if !reply.starts_with(b"-") => self.judge(reply)?,
            Question::Psync => {
                let answer = reply.strip_prefix(b"+").and_then(Answer::parse);
                return match (answer, &self.greeting.guard) {
                    (Some(Answer::Full(offered)), Some(guard)) if !guard.allows(offered) => {
                        Err(HandshakeError::DataAtRisk)
                    }
                    (Some(Answer::Continue(_)), _) if self.greeting.position.is_none() => {
                        Err(refused("PSYNC"))
                    }
                    _ => answer.map(Step::Done).ok_or_else(|| refused("PSYNC")),
                };
            }
            // Older servers refuse parts of REPLCONF, and work without them.
            _ => {}
        }
        self.asked = self.to_ask.pop_front().unwrap_or(Question::Psync);
        Ok(Step::Send(self.encode()))
    }

    /// Without INFO the guard stays, and then allows no history but its own.
    fn judge(&mut self, info: &[u8]) -> Result<(), HandshakeError> {
        self.run_id = protection::field(info, "run_id").map(Vec::from);
        match self.greeting.guard.take() {
            Some(guard) if !guard.trusts(info) => Err(HandshakeError::DataAtRisk),
            _ => Ok(()),
        }
    }

    fn encode(&self) -> Vec<u8> {
        let Greeting { credentials, port, address, position, failover, .. } = &self.greeting;
        let (port, [id, first_missing]) = (port.to_string(), psync::request(*position));
        let mut words: Vec<&[u8]> = match self.asked {
            Question::Ping => vec![b"PING"],
            Question::Auth => vec![b"AUTH"],
            Question::Info => vec![b"INFO"],
            Question::Port => vec![b"REPLCONF", b"listening-port", port.as_bytes()],
            Question::Address => vec![b"REPLCONF", b"ip-address"],
            Question::Capabilities => vec![b"REPLCONF", b"capa", b"eof", b"capa", b"psync2"],
            Question::Psync => vec![b"PSYNC", id.as_bytes(), first_missing.as_bytes()],
        };
        match (self.asked, credentials) {
            (Question::Auth, Some(Credentials { user, password })) => {
                words.extend(user.iter().chain([password]).map(Vec::as_slice));
            }
            (Question::Address, _) => words.extend(address.as_deref()),
            (Question::Psync, _) if *failover => words.push(b"FAILOVER"),
            _ => {}
        }
        let mut bytes = Vec::new();
        encode_command(&mut bytes, words.iter());
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{HistoryId, Offset};

    const OURS: &str = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa";
    const OTHER: &str = "bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb";

    fn position() -> Position {
        Position { id: HistoryId::parse(OURS.as_bytes()).unwrap(), offset: Offset(100) }
    }

    /// The commands that were sent, and how it ended.
    fn converse(
        greeting: Greeting,
        replies: &[&str],
    ) -> (Vec<String>, Result<Answer, HandshakeError>) {
        let words = |bytes: Vec<u8>| {
            String::from_utf8(bytes)
                .unwrap()
                .lines()
                .skip(2)
                .step_by(2)
                .collect::<Vec<_>>()
                .join(" ")
        };
        let (mut handshake, ping) = Handshake::begin(greeting);
        let mut sent = vec![words(ping)];
        for reply in replies {
            match handshake.receive(reply.as_bytes()) {
                Ok(Step::Send(bytes)) => sent.push(words(bytes)),
                Ok(Step::Done(answer)) => return (sent, Ok(answer)),
                Err(error) => return (sent, Err(error)),
            }
        }
        panic!("the handshake wants more after {sent:?}");
    }

    #[test]
    fn a_full_greeting() {
        let greeting = Greeting {
            credentials: Some(Credentials { user: Some(b"u".into()), password: b"p".into() }),
            port: 7,
            address: Some(b"name".into()),
            position: Some(position()),
            failover: true,
            ..Greeting::default()
        };
        let (sent, end) =
            converse(greeting, &["-NOAUTH", "+OK", "+OK", "-ERR", "+OK", "+CONTINUE"]);
        let expected = [
            "PING",
            "AUTH u p",
            "REPLCONF listening-port 7",
            "REPLCONF ip-address name",
            "REPLCONF capa eof capa psync2",
            &format!("PSYNC {OURS} 101 FAILOVER"),
        ];
        assert_eq!((sent, end), (expected.map(String::from).into(), Ok(Answer::Continue(None))));
    }

    #[test]
    fn answers_that_make_no_sense_are_refused() {
        let negative = format!("+FULLRESYNC {OTHER} -1");
        for answer in ["+CONTINUE", "+FULLRESYNC short 1", &negative, "-LOADING", ""] {
            let (_, end) = converse(Greeting::default(), &["+PONG", "+OK", "+OK", answer]);
            assert!(matches!(end, Err(HandshakeError::Refused("PSYNC", _))), "{answer}");
        }
    }

    #[test]
    fn only_an_error_from_before_the_promotion_declines_a_failover() {
        let end = |answer| {
            let greeting =
                Greeting { position: Some(position()), failover: true, ..Greeting::default() };
            converse(greeting, &["+PONG", "+OK", "+OK", answer]).1.unwrap_err()
        };
        for answer in ["-ERR PSYNC FAILOVER replid must match my replid.", "-NOPERM", "-LOADING"] {
            assert_eq!(end(answer), HandshakeError::Declined(answer.into()));
        }
        assert_eq!(
            end("-ERR PSYNC FAILOVER can't be sent to a master."),
            HandshakeError::IsPrimary
        );
        for answer in ["-ERR BGSAVE failed", "+junk"] {
            assert_eq!(end(answer), HandshakeError::Refused("PSYNC", answer.into()));
        }
    }

    #[test]
    fn a_guard_refuses_only_a_primary_that_lacks_its_data() {
        let info = |run, role, parent, first_own| {
            format!(
                "run_id:{run}\r\nrole:{role}\r\nmaster_replid:{OTHER}\r\nmaster_replid2:{parent}\r\n\
                 master_repl_offset:500\r\nsecond_repl_offset:{first_own}\r\n"
            )
        };
        let cases = [
            (info("new", "master", OTHER, -1), false),
            (info("new", "master", OURS, 100), false),
            (info("new", "master", OURS, 101), true),
            (info("old", "master", OTHER, -1), true),
            (info("new", "slave", OTHER, -1), true),
            ("-NOPERM".into(), false),
        ];
        for (info, trusted) in cases {
            let guard = Some(Guard::Source { position: position(), run_id: Some(b"old".into()) });
            let greeting = Greeting { inquire: true, guard, ..Greeting::default() };
            let full = format!("+FULLRESYNC {OTHER} 500");
            let (_, end) = converse(greeting, &["+PONG", &info, "+OK", "+OK", &full]);
            assert_eq!(end.err(), (!trusted).then_some(HandshakeError::DataAtRisk), "{info}");
        }
    }
}
