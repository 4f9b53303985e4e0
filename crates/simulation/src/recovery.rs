//! Finds out what a node would have after a restart. An engine without a network starts on a copy
//! of the disk, so no primary can make up for what the files lack.

use std::collections::BTreeSet;
use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use ochre_config::Config;
use ochre_protocol::Response;

use crate::client::{Client, text};
use crate::history::History;
use crate::journal::{Journal, WriteId};
use crate::node::{Exit, Hardware, Node};
use crate::promises::Ending;
use crate::scheduler;
use crate::trace::{self, Check};

const LOOK_EVERY: Duration = Duration::from_millis(20);
const MOST_LOOKS: usize = 250;

pub(crate) struct Recovery {
    pub(crate) machine: String,
    pub(crate) ending: Ending,
    pub(crate) config: Config,
    pub(crate) hardware: Hardware,
    pub(crate) owed: Vec<WriteId>,
}

impl Recovery {
    pub(crate) fn check(self, history: &History) {
        let Self { machine, ending, config, hardware, owed } = self;
        let subject = format!("{machine} after {ending:?}");
        let host = Ipv4Addr::from_bits(fastrand::u32(0x0a01_0000..0x0aff_0000));
        let address = SocketAddrV4::new(host, config.port);
        let config = Config { cluster_enabled: false, ..config };
        let hardware = Hardware { can_dial: false, sync_time: Duration::ZERO, ..hardware };
        let node = Node::start(&format!("{machine}-copy"), host, config, hardware);
        let replies = wait_for_data(&node, address);
        node.process.kill();
        let replies = match replies {
            Ok(replies) => replies,
            Err(error) => return trace::fail(Check::Start, format_args!("{subject}: {error}")),
        };
        let journals = Journal::ALL.into_iter().zip(&replies);
        let found: BTreeSet<_> =
            journals.flat_map(|(journal, it)| history.check(&subject, journal, it)).collect();
        match owed.iter().find(|write| !found.contains(write)) {
            Some(lost) => {
                trace::fail(Check::Durability, format_args!("{subject} lacks write {lost}"))
            }
            None => trace::note(format_args!(
                "{subject} has {} writes, and keeps {} promises",
                found.len(),
                owed.len()
            )),
        }
    }
}

fn wait_for_data(node: &Node, address: SocketAddrV4) -> io::Result<Vec<Vec<Response>>> {
    let mut failure = io::Error::other("it was never asked");
    for _ in 0..MOST_LOOKS {
        scheduler::sleep(LOOK_EVERY)?;
        if let Some(Exit::Failed(reason)) = node.take_exit() {
            return Err(io::Error::other(reason));
        }
        match read_journals(address) {
            Ok(replies) => return Ok(replies),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

fn read_journals(address: SocketAddrV4) -> io::Result<Vec<Vec<Response>>> {
    let mut client = Client::connect(address)?;
    let read = |journal: Journal| match client.transaction(&journal.read())? {
        Response::List(replies) => Ok(replies),
        refusal => Err(io::Error::other(text(&refusal))),
    };
    Journal::ALL.into_iter().map(read).collect()
}
