//! A node whose place in a cluster is given. One other primary answers it once, which with itself
//! makes a majority for one `cluster-node-timeout`.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use ochre_cluster::{Action, Input, LinkId, Message};
use ochre_config::Config;
use ochre_engine::{BusEvent, ClusterIo};

#[derive(Default)]
pub(crate) struct Bus {
    inputs: VecDeque<Input>,
    link: Option<LinkId>,
    has_answered: bool,
}

impl ClusterIo for Bus {
    fn perform(&mut self, action: Action) {
        match action {
            Action::Connect { link, port: 17002, .. } if self.link.is_none() => {
                let host = Ipv4Addr::LOCALHOST.into();
                self.link = Some(link);
                self.inputs.push_back(Input::Opened { link, local: host, remote: host });
            }
            Action::Send(link, _) if self.link == Some(link) && !self.has_answered => {
                self.has_answered = true;
                self.inputs.push_back(Input::Received(link, Box::new(pong())));
            }
            _ => {}
        }
    }

    fn next_event(&mut self) -> Option<BusEvent> {
        self.inputs.pop_front().map(BusEvent::Input)
    }

    fn allow(&mut self, _: LinkId) {}

    fn queued(&self, _: LinkId) -> usize {
        0
    }
}

/// From the primary at port 7002, as [`nodes_file`] has it.
fn pong() -> Message {
    let mut slots = [0; 2048];
    (5461..=10922).for_each(|slot| slots[slot / 8] |= 1 << (slot % 8));
    let mut bytes = b"RCmb".to_vec();
    bytes.extend(2256u32.to_be_bytes());
    // The version, the port, the type and the amount of gossip; then two epochs and the offset.
    bytes.extend([1u16, 7002, 1, 0].map(u16::to_be_bytes).as_flattened());
    bytes.extend([3u64, 2, 0].map(u64::to_be_bytes).as_flattened());
    bytes.extend([b'b'; 40].iter().chain(&slots).chain(&[0; 120]));
    // The bus port, the flag of a primary, and its state.
    bytes.extend([17002u16, 1, 0, 0].map(u16::to_be_bytes).as_flattened());
    Message::take(&mut bytes[..].into()).unwrap().unwrap()
}

pub(crate) fn config() -> Config {
    Config { cluster_enabled: true, cluster_require_full_coverage: false, ..Config::default() }
}

/// The engine is the `primary` at port 7001, or its `replica`.
pub(crate) fn nodes_file(role: &str) -> String {
    let [a, b, c, d] = ["a", "b", "c", "d"].map(|digit| digit.repeat(40));
    let (primary, moving, replica) = match role {
        "primary" => ("myself,", format!(" [3300->-{b}] [7365-<-{b}]"), ""),
        "replica" => ("", String::new(), "myself,"),
        _ => panic!("unknown role: {role}"),
    };
    format!(
        "{a} 127.0.0.1:7001@17001 {primary}master - 0 0 1 connected 0-5460{moving}\n\
         {b} 127.0.0.1:7002@17002 master - 0 0 2 connected 5461-10922\n\
         {c} 127.0.0.1:7003@17003 master - 0 0 3 connected 10923-15000\n\
         {d} 127.0.0.1:7004@17004 {replica}slave {a} 0 0 1 connected\n\
         vars currentEpoch 3 lastVoteEpoch 0\n"
    )
}
