//! What an operator can change in a running sentinel. A refused change changes nothing.

use ochre_time::Time;

use super::Sentinel;
use crate::group::{Group, PRIMARY, Phase};
use crate::identity::{Address, number, token};
use crate::node::Node;
use crate::plan::{BadSetting, GroupPlan, Settings, count};
use crate::timers::millis;
use crate::wire::Role;
use crate::world::{CrashPoint, World};

/// The text of an error reply, from its code on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(String);

pub(super) fn refuse<T>(text: impl Into<String>) -> Result<T, Refusal> {
    Err(Refusal(text.into()))
}

fn shown(word: &[u8]) -> std::borrow::Cow<'_, str> {
    String::from_utf8_lossy(word)
}

const NO_SUCH_GROUP: &str = "ERR No such master with that name";
const SCRIPTS_DENIED: &str = "ERR Reconfiguration of scripts path is denied for security reasons. \
    Check the deny-scripts-reconfig configuration directive in your Sentinel configuration";

impl Sentinel {
    pub(super) fn group(&self, name: &[u8]) -> Result<&Group, Refusal> {
        token(name).and_then(|name| self.groups.get(name)).ok_or(Refusal(NO_SUCH_GROUP.into()))
    }

    /// Changes a group, which then runs at the next advance.
    fn edit<T>(
        &mut self,
        name: &[u8],
        change: impl FnOnce(&mut Group, &mut World) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let group = token(name).and_then(|name| self.groups.get_mut(name));
        let group = group.ok_or(Refusal(NO_SUCH_GROUP.into()))?;
        let outcome = change(group, &mut self.world)?;
        group.wake = Time(0);
        self.review_peers();
        Ok(outcome)
    }

    pub fn monitor(&mut self, [name, host, port, quorum]: [&[u8]; 4]) -> Result<(), Refusal> {
        let (Some(_), Some(_)) = (number::<i64>(quorum), number::<i64>(port)) else {
            let culprit = if number::<i64>(quorum).is_none() { "quorum" } else { "port" };
            return refuse(format!("ERR Invalid {culprit}"));
        };
        let Some(quorum) = count(quorum) else { return refuse("ERR Quorum must be 1 or greater.") };
        let host = Address::parse_host(host);
        let primary = host.map(|host| Address { host, port: number(port).unwrap_or(0) });
        let Some(primary) = primary.filter(|primary| self.world.accepts(primary)) else {
            return refuse("ERR Invalid IP address or hostname specified");
        };
        match token(name) {
            _ if primary.port == 0 => refuse("ERR Invalid port number."),
            None => refuse("ERR A master name must be UTF-8, without spaces or commas."),
            Some(name) if self.groups.contains_key(name) => refuse("ERR Duplicate master name."),
            Some(name) => {
                let mut plan = GroupPlan::new(primary, Settings::new(quorum, &self.world.timers));
                // It may have voted in this group before a SENTINEL REMOVE.
                plan.voted_epoch = self.world.current_epoch;
                self.add_group(name.into(), plan);
                Ok(())
            }
        }
    }

    pub fn remove(&mut self, name: &[u8]) -> Result<(), Refusal> {
        let name = self.edit(name, |group, world| {
            group.announce_node(world, "-monitor", PRIMARY);
            group.nodes.iter_mut().for_each(|node| node.close(world));
            Ok(group.name.clone())
        })?;
        self.groups.remove(&name);
        self.review_peers();
        Ok(())
    }

    /// Forgets the group's replicas and sentinels, and any failover.
    pub fn reset(&mut self, name: &[u8]) -> Result<(), Refusal> {
        self.edit(name, |group, world| {
            let primary = Node::new(group.announced_primary().clone(), Role::Primary, world.now);
            group.nodes.iter_mut().for_each(|node| node.close(world));
            group.nodes = vec![primary];
            group.voters.clear();
            group.forget_verdict(world.now);
            group.announce_node(world, "+reset-master", PRIMARY);
            Ok(())
        })
    }

    /// Starts a failover without asking the other sentinels.
    pub fn fail_over(&mut self, name: &[u8]) -> Result<(), Refusal> {
        self.edit(name, |group, world| {
            if group.failover.is_some() {
                return refuse("INPROG Failover already in progress");
            } else if group.best_replica(world, true).is_none() {
                return refuse("NOGOODSLAVE No suitable replica to promote");
            } else if world.current_epoch.next().is_none() {
                return refuse("ERR The epoch cannot grow any further");
            }
            group.begin_failover(world, Phase::Ordered);
            Ok(())
        })
    }

    /// Takes the arguments of SENTINEL SET. `can_run` says whether a path is a program's.
    pub fn set(
        &mut self,
        name: &[u8],
        mut words: &[&[u8]],
        can_run: impl Fn(&[u8]) -> bool,
    ) -> Result<(), Refusal> {
        let mut settings = self.group(name)?.settings.clone();
        let mut changes = Vec::new();
        while let [given, rest @ ..] = words {
            let (option, given) = (given.to_ascii_lowercase(), shown(given));
            let taken = rest.len().min(if option == b"rename-command" { 2 } else { 1 });
            let values = &rest[..taken];
            words = &rest[taken..];
            let text = shown(&values.join(&b' ')).into_owned();
            match settings.set(&option, values) {
                Ok(()) if option.ends_with(b"-script") => {
                    self.check_script(&option, values[0], &can_run)?
                }
                Ok(()) => {}
                Err(BadSetting::Name) => {
                    return refuse(format!(
                        "ERR Unknown option or number of arguments for SENTINEL SET '{given}'"
                    ));
                }
                Err(BadSetting::Value) => {
                    return refuse(format!(
                        "ERR Invalid argument '{text}' for SENTINEL SET '{given}'"
                    ));
                }
            }
            changes
                .push(format!("{given} {}", if option == b"auth-pass" { "******" } else { &text }));
        }
        self.edit(name, |group, world| {
            let old = std::mem::replace(&mut group.settings, settings);
            if (&old.user, &old.password) != (&group.settings.user, &group.settings.password) {
                group.nodes.iter_mut().for_each(|node| node.close(world));
            }
            changes.iter().for_each(|change| group.announce_with(world, "+set", change));
            Ok(())
        })
    }

    fn check_script(
        &self,
        option: &[u8],
        path: &[u8],
        can_run: impl Fn(&[u8]) -> bool,
    ) -> Result<(), Refusal> {
        let kind =
            if option.starts_with(b"client") { "Client reconfiguration" } else { "Notification" };
        match () {
            () if !self.configured.may_change_scripts => refuse(SCRIPTS_DENIED),
            () if path.is_empty() || can_run(path) => Ok(()),
            () => refuse(format!("ERR {kind} script seems non existing or non executable")),
        }
    }

    /// Takes the arguments of SENTINEL CONFIG SET.
    pub fn set_options(&mut self, words: &[&[u8]]) -> Result<(), Refusal> {
        let mut options = self.world.options.clone();
        let mut seen = Vec::new();
        for pair in words.chunks(2) {
            let (option, given) = (pair[0].to_ascii_lowercase(), shown(pair[0]));
            let problem = match (options.set(&option, pair.get(1).unwrap_or(&pair[0])), pair) {
                (Err(BadSetting::Name), _) => format!("Invalid argument '{given}' to"),
                _ if seen.contains(&option) => format!("Duplicate argument '{given}' to"),
                (Ok(()), [_, _]) => {
                    seen.push(option);
                    continue;
                }
                (_, [_, value]) => {
                    let value = shown(value);
                    return refuse(format!(
                        "ERR Invalid value '{value}' to SENTINEL CONFIG SET '{given}'"
                    ));
                }
                _ => return refuse(format!("ERR Missing argument '{given}' value")),
            };
            return refuse(format!("ERR {problem} SENTINEL CONFIG SET"));
        }
        let mut nodes = self.groups.values().flat_map(|group| &group.nodes);
        if !options.resolve_hostnames && nodes.any(|node| node.address.ip().is_none()) {
            return refuse("ERR resolve-hostnames is needed while a node is known by its name");
        }
        let old = std::mem::replace(&mut self.world.options, options);
        if (&old.user, &old.password) != (&self.world.options.user, &self.world.options.password) {
            self.peers.values_mut().for_each(|peer| peer.link.close(&mut self.world));
        }
        self.rewrite_state();
        self.wake_all();
        Ok(())
    }

    /// Takes the arguments of SENTINEL DEBUG.
    pub fn set_timers(&mut self, words: &[&[u8]]) -> Result<(), Refusal> {
        let mut timers = self.world.timers.clone();
        for pair in words.chunks(2) {
            let given = shown(pair[0]);
            let (Some(timer), [_, value]) = (timers.find(pair[0]), pair) else {
                return refuse(format!(
                    "ERR Unknown option or number of arguments for SENTINEL DEBUG '{given}'"
                ));
            };
            let Some(span) = millis(value, 1) else {
                let value = shown(value);
                return refuse(format!(
                    "ERR Invalid argument '{value}' for SENTINEL DEBUG '{given}'"
                ));
            };
            *timer = span;
        }
        self.world.timers = timers;
        self.wake_all();
        Ok(())
    }

    pub fn set_crash_points(&mut self, points: Vec<CrashPoint>) {
        self.world.crash_points = points;
    }

    /// Has [`Self::unsaved_state`] give the state although it has not changed.
    pub fn rewrite_state(&mut self) {
        self.world.is_saved = false;
    }
}
