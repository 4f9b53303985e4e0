//! What host names last resolved to. Connections resolve for themselves; this is for telling
//! whether two spellings mean one server, and for announcing a name as an IP address.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use ochre_time::Time;

use crate::identity::Address;

const REFRESH_AFTER: Duration = Duration::from_secs(1);
const FORGET_AFTER: Duration = Duration::from_secs(3600);
const MOST_NAMES: usize = 16_384;

#[derive(Default)]
struct Entry {
    /// The one that was last connected to comes first.
    ips: Vec<IpAddr>,
    /// The name has stopped resolving, so its addresses may be another server's by now.
    has_lapsed: bool,
    asked: Time,
    is_pending: bool,
}

#[derive(Default)]
pub(crate) struct Names(BTreeMap<String, Entry>);

impl Names {
    /// Notes that the address is in use. Returns whether a lookup should start.
    pub(crate) fn want(&mut self, address: &Address, now: Time) -> bool {
        if address.ip().is_some() {
            return false;
        }
        match self.0.get(&address.host) {
            Some(entry) if entry.is_pending || now < entry.asked + REFRESH_AFTER => return false,
            Some(_) => {}
            None => {
                self.0.retain(|_, entry| now < entry.asked + FORGET_AFTER);
                if self.0.len() >= MOST_NAMES {
                    return false;
                }
            }
        }
        let entry = self.0.entry(address.host.clone()).or_default();
        (entry.asked, entry.is_pending) = (now, true);
        true
    }

    pub(crate) fn resolved(&mut self, host: &str, mut ips: Vec<IpAddr>) {
        let Some(entry) = self.0.get_mut(host) else { return };
        (entry.is_pending, entry.has_lapsed) = (false, ips.is_empty());
        if !ips.is_empty() {
            ips.sort_by_key(|ip| Some(ip) != entry.ips.first());
            entry.ips = ips;
        }
    }

    pub(crate) fn connected(&mut self, host: &str, ip: IpAddr) {
        let Some(entry) = self.0.get_mut(host) else { return };
        entry.has_lapsed = false;
        match entry.ips.iter().position(|known| *known == ip) {
            Some(at) => entry.ips.swap(0, at),
            None => entry.ips = vec![ip],
        }
    }

    /// Whether both addresses lead to one server now.
    pub(crate) fn same(&self, a: &Address, b: &Address) -> bool {
        self.meet(a, b, |entry| !entry.has_lapsed)
    }

    /// Whether they did when they last resolved, as is all that can be said of a vanished server.
    pub(crate) fn last_same(&self, a: &Address, b: &Address) -> bool {
        self.meet(a, b, |_| true)
    }

    fn meet(&self, a: &Address, b: &Address, counts: fn(&Entry) -> bool) -> bool {
        let ips = |address: &Address| {
            let entry = self.0.get(&address.host).filter(|entry| counts(entry));
            entry.into_iter().flat_map(|entry| entry.ips.iter().copied()).chain(address.ip())
        };
        a.port == b.port && (a.host == b.host || ips(a).any(|ip| ips(b).any(|other| ip == other)))
    }

    /// The address with its name replaced by an IP address, if one is known.
    pub(crate) fn numeric(&self, address: &Address) -> Address {
        match self.0.get(&address.host).and_then(|entry| entry.ips.first()) {
            Some(ip) => Address { host: ip.to_string(), port: address.port },
            None => address.clone(),
        }
    }
}
