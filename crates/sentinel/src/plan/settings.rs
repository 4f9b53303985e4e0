//! The settings of a group, and those of the sentinel as a whole.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::identity::{Address, number};
use crate::timers::{Timers, millis};
use crate::wire::words;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BadSetting {
    Name,
    Value,
}

/// An empty password means no AUTH, and an empty user the default one.
#[derive(Clone, Copy)]
pub(crate) struct Login<'a> {
    pub(crate) user: &'a [u8],
    pub(crate) password: &'a [u8],
}

#[derive(Clone, PartialEq)]
pub(crate) struct Settings {
    pub(crate) quorum: usize,
    pub(crate) down_after: Duration,
    pub(crate) failover_timeout: Duration,
    pub(crate) parallel_syncs: usize,
    /// For how long a restarted primary may go on loading. Zero means for ever.
    pub(crate) reboot_down_after: Duration,
    pub(crate) user: Vec<u8>,
    pub(crate) password: Vec<u8>,
    pub(crate) notification_script: Vec<u8>,
    pub(crate) reconfig_script: Vec<u8>,
    /// By the usual name, in upper case.
    renamed: BTreeMap<Vec<u8>, Vec<u8>>,
}

pub(crate) fn count(text: &[u8]) -> Option<usize> {
    number::<u32>(text).filter(|count| *count > 0).map(|count| count as usize)
}

/// Takes the configured value if the operator has changed that since the state was saved.
fn adopt<T: Clone + PartialEq>(value: &mut T, before: &T, now: &T) {
    if before != now {
        value.clone_from(now);
    }
}

impl Settings {
    pub(crate) fn new(quorum: usize, timers: &Timers) -> Self {
        Self {
            quorum,
            down_after: timers.default_down_after,
            failover_timeout: timers.default_failover_timeout,
            parallel_syncs: 1,
            reboot_down_after: Duration::ZERO,
            user: Vec::new(),
            password: Vec::new(),
            notification_script: Vec::new(),
            reconfig_script: Vec::new(),
            renamed: BTreeMap::new(),
        }
    }

    /// The name under which the group's nodes know a command.
    pub(crate) fn command(&self, usual: &'static str) -> &[u8] {
        self.renamed.get(usual.as_bytes()).map_or(usual.as_bytes(), Vec::as_slice)
    }

    pub(crate) fn login(&self) -> Login<'_> {
        Login { user: &self.user, password: &self.password }
    }

    /// `name` is in lower case.
    pub(crate) fn set(&mut self, name: &[u8], values: &[&[u8]]) -> Result<(), BadSetting> {
        let span = |text, least| millis(text, least).ok_or(BadSetting::Value);
        match (name, values) {
            (b"quorum", [n]) => self.quorum = count(n).ok_or(BadSetting::Value)?,
            (b"parallel-syncs", [n]) => self.parallel_syncs = count(n).ok_or(BadSetting::Value)?,
            (b"down-after-milliseconds", [n]) => self.down_after = span(n, 1)?,
            (b"failover-timeout", [n]) => self.failover_timeout = span(n, 1)?,
            (b"master-reboot-down-after-period" | b"primary-reboot-down-after-period", [n]) => {
                self.reboot_down_after = span(n, 0)?;
            }
            (b"auth-user", [user]) => self.user = user.to_vec(),
            (b"auth-pass", [password]) => self.password = password.to_vec(),
            (b"notification-script", [path]) => self.notification_script = path.to_vec(),
            (b"client-reconfig-script", [path]) => self.reconfig_script = path.to_vec(),
            (b"rename-command", [[], _] | [_, []]) => return Err(BadSetting::Value),
            (b"rename-command", [usual, new]) if usual.eq_ignore_ascii_case(new) => {
                self.renamed.remove(&usual.to_ascii_uppercase());
            }
            (b"rename-command", [usual, new]) => {
                self.renamed.insert(usual.to_ascii_uppercase(), new.to_vec());
            }
            _ => return Err(BadSetting::Name),
        }
        Ok(())
    }

    /// Each setting but the quorum, as its name and its values.
    pub(crate) fn listing(&self) -> Vec<Vec<Vec<u8>>> {
        let text = |span: Duration| span.as_millis().to_string();
        let mut listing = vec![
            words!["down-after-milliseconds", text(self.down_after)],
            words!["failover-timeout", text(self.failover_timeout)],
            words!["parallel-syncs", self.parallel_syncs.to_string()],
            words!["master-reboot-down-after-period", text(self.reboot_down_after)],
            words!["auth-user", self.user],
            words!["auth-pass", self.password],
            words!["notification-script", self.notification_script],
            words!["client-reconfig-script", self.reconfig_script],
        ];
        listing.retain(|setting| !setting[1].is_empty());
        listing.extend(self.renamed.iter().map(|(old, new)| words!["rename-command", old, new]));
        listing
    }

    pub(crate) fn scripts(&self) -> impl Iterator<Item = &[u8]> {
        let paths = [&self.notification_script[..], &self.reconfig_script];
        paths.into_iter().filter(|path| !path.is_empty())
    }

    pub(super) fn adopt_changes(&mut self, before: &Self, now: &Self) {
        adopt(&mut self.quorum, &before.quorum, &now.quorum);
        adopt(&mut self.down_after, &before.down_after, &now.down_after);
        adopt(&mut self.failover_timeout, &before.failover_timeout, &now.failover_timeout);
        adopt(&mut self.parallel_syncs, &before.parallel_syncs, &now.parallel_syncs);
        adopt(&mut self.reboot_down_after, &before.reboot_down_after, &now.reboot_down_after);
        adopt(&mut self.user, &before.user, &now.user);
        adopt(&mut self.password, &before.password, &now.password);
        adopt(&mut self.notification_script, &before.notification_script, &now.notification_script);
        adopt(&mut self.reconfig_script, &before.reconfig_script, &now.reconfig_script);
        adopt(&mut self.renamed, &before.renamed, &now.renamed);
    }
}

/// What SENTINEL CONFIG reads and changes.
#[derive(Clone, PartialEq)]
pub(crate) struct Options {
    pub(crate) resolve_hostnames: bool,
    pub(crate) announce_hostnames: bool,
    pub(crate) announce_ip: Option<String>,
    /// Zero means the port that is listened on.
    pub(crate) announce_port: u16,
    pub(crate) user: Vec<u8>,
    pub(crate) password: Vec<u8>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            resolve_hostnames: true,
            announce_hostnames: false,
            announce_ip: None,
            announce_port: 0,
            user: Vec::new(),
            password: Vec::new(),
        }
    }
}

pub(super) fn switch(text: &[u8]) -> Result<bool, BadSetting> {
    match &text.to_ascii_lowercase()[..] {
        b"yes" => Ok(true),
        b"no" => Ok(false),
        _ => Err(BadSetting::Value),
    }
}

impl Options {
    /// `name` is in lower case.
    pub(crate) fn set(&mut self, name: &[u8], value: &[u8]) -> Result<(), BadSetting> {
        match name {
            b"resolve-hostnames" => self.resolve_hostnames = switch(value)?,
            b"announce-hostnames" => self.announce_hostnames = switch(value)?,
            b"announce-ip" if value.is_empty() => self.announce_ip = None,
            b"announce-ip" => {
                self.announce_ip = Some(Address::parse_host(value).ok_or(BadSetting::Value)?);
            }
            b"announce-port" => self.announce_port = number(value).ok_or(BadSetting::Value)?,
            b"sentinel-user" => self.user = value.to_vec(),
            b"sentinel-pass" => self.password = value.to_vec(),
            _ => return Err(BadSetting::Name),
        }
        Ok(())
    }

    pub(crate) fn listing(&self) -> Vec<(&'static str, Vec<u8>)> {
        let word = |on| Vec::from(if on { "yes" } else { "no" });
        vec![
            ("resolve-hostnames", word(self.resolve_hostnames)),
            ("announce-hostnames", word(self.announce_hostnames)),
            ("announce-ip", self.announce_ip.clone().unwrap_or_default().into()),
            ("announce-port", self.announce_port.to_string().into()),
            ("sentinel-user", self.user.clone()),
            ("sentinel-pass", self.password.clone()),
        ]
    }

    pub(super) fn adopt_changes(&mut self, before: &Self, now: &Self) {
        adopt(&mut self.resolve_hostnames, &before.resolve_hostnames, &now.resolve_hostnames);
        adopt(&mut self.announce_hostnames, &before.announce_hostnames, &now.announce_hostnames);
        adopt(&mut self.announce_ip, &before.announce_ip, &now.announce_ip);
        adopt(&mut self.announce_port, &before.announce_port, &now.announce_port);
        adopt(&mut self.user, &before.user, &now.user);
        adopt(&mut self.password, &before.password, &now.password);
    }
}
