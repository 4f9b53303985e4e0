//! The message with which a sentinel announces itself, and what it holds a group's primary to be.

use std::fmt;

use crate::identity::{Address, Epoch, RunId, token};
use crate::wire::Response;

pub const HELLO_CHANNEL: &str = "__sentinel__:hello";

#[derive(Debug, PartialEq)]
pub(crate) struct Hello {
    pub(crate) sender: Address,
    pub(crate) id: RunId,
    pub(crate) current_epoch: Epoch,
    pub(crate) group: String,
    pub(crate) primary: Address,
    pub(crate) config_epoch: Epoch,
}

impl Hello {
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let fields: Vec<_> = text.splitn(9, |byte| *byte == b',').collect();
        let [host, port, id, current, group, primary_host, primary_port, config] = fields[..]
        else {
            return None;
        };
        Some(Self {
            sender: Address::parse(host, port)?,
            id: RunId::parse(id)?,
            current_epoch: Epoch::parse(current)?,
            group: token(group)?.into(),
            primary: Address::parse(primary_host, primary_port)?,
            config_epoch: Epoch::parse(config)?,
        })
    }

    /// Reads what a subscription delivers.
    pub(crate) fn from_message(message: &Response) -> Option<Self> {
        let Response::List(parts) = message else { return None };
        let [_, _, Response::Text(text)] = &parts[..] else { return None };
        Self::parse(text)
    }
}

impl fmt::Display for Hello {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { sender, id, current_epoch, group, primary, config_epoch } = self;
        write!(f, "{},{},{id},{current_epoch},", sender.host, sender.port)?;
        write!(f, "{group},{},{},{config_epoch}", primary.host, primary.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "::1,26379,9905874d7fcd708fef327168f6e9ddae3023d23d,7,cache,db-1,6379,5";

    #[test]
    fn writes_what_it_reads() {
        assert_eq!(Hello::parse(TEXT.as_bytes()).unwrap().to_string(), TEXT);
    }

    #[test]
    fn refuses_a_bad_field() {
        let changes =
            [("26379", "0"), (",7,", ",-7,"), ("9905", "99"), ("db-1", "d b"), (",5", ",5,")];
        for (good, bad) in changes {
            assert_eq!(Hello::parse(TEXT.replace(good, bad).as_bytes()), None, "{bad}");
        }
    }
}
