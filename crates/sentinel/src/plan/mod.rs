//! All that a sentinel knows at its start, as the `sentinel` directives of a sentinel.conf say it.

mod saved;
mod settings;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use self::saved::SavedState;
pub(crate) use self::settings::{BadSetting, Login, Options, Settings, count};
use crate::identity::{Address, Epoch, RunId, token};
use crate::timers::Timers;
use crate::wire::words;

/// A directive that cannot be used. The text is for the operator, and holds no secret.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text}")]
pub struct PlanError {
    /// Its index among those that were given.
    pub directive: usize,
    text: String,
}

#[derive(Clone, PartialEq)]
pub(crate) struct GroupPlan {
    pub(crate) settings: Settings,
    pub(crate) primary: Address,
    pub(crate) config_epoch: Epoch,
    /// The last epoch in which this sentinel voted.
    pub(crate) voted_epoch: Epoch,
    pub(crate) replicas: Vec<Address>,
    pub(crate) sentinels: BTreeMap<RunId, Address>,
}

impl GroupPlan {
    pub(crate) fn new(primary: Address, settings: Settings) -> Self {
        Self {
            settings,
            primary,
            config_epoch: Epoch::default(),
            voted_epoch: Epoch::default(),
            replicas: Vec::new(),
            sentinels: BTreeMap::new(),
        }
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct Plan {
    pub(crate) id: Option<RunId>,
    pub(crate) current_epoch: Epoch,
    pub(crate) options: Options,
    pub(crate) may_change_scripts: bool,
    pub(crate) groups: BTreeMap<String, GroupPlan>,
    /// The directives that the state file does not get.
    pub(crate) off_disk: Vec<Vec<Vec<u8>>>,
}

type Outcome = Result<(), &'static str>;

const UNRECOGNIZED: &str = "unknown directive, or wrong number of arguments; check its spelling, \
                            and quote a value that has spaces";
const BAD_ADDRESS: &str = "invalid host or port; give a name or an IP address, and 1 to 65535";
const BAD_EPOCH: &str = "invalid epoch; give a whole number";
const BAD_ID: &str = "an id must be 40 letters and digits";
const NO_SUCH_GROUP: &str = "no 'sentinel monitor' has that name; give a group's name first";
const MISPLACED_COMMENT: &str = "a comment must have a line of its own";

fn explain(directive: &[u8], problem: BadSetting) -> &'static str {
    match (problem, directive) {
        (BadSetting::Name, _) => UNRECOGNIZED,
        (_, b"resolve-hostnames" | b"announce-hostnames" | b"deny-scripts-reconfig") => {
            "invalid value; give yes or no"
        }
        (_, b"announce-ip") => "invalid value; give a name or an IP address",
        (_, b"announce-port") => "invalid value; give 0 to 65535",
        (_, b"rename-command") => "invalid value; give two names that are not empty",
        _ => "invalid value; give a positive whole number, without a unit",
    }
}

impl Plan {
    /// Reads directives, each as the words after `sentinel`, in any order.
    pub fn parse<'a>(
        directives: impl IntoIterator<Item = &'a [Vec<u8>]>,
    ) -> Result<Self, PlanError> {
        let directives: Vec<_> = directives.into_iter().collect();
        let plan = Self::read(directives.iter().copied())?;
        let named = plan.groups.iter().find(|(_, group)| group.primary.ip().is_none());
        let Some((name, _)) = named.filter(|_| !plan.options.resolve_hostnames) else {
            return Ok(plan);
        };
        let monitors_it = |words: &&[Vec<u8>]| {
            matches!(words, [first, group, ..]
                if first.eq_ignore_ascii_case(b"monitor") && group == name.as_bytes())
        };
        Err(PlanError {
            directive: directives.iter().rposition(monitors_it).unwrap_or_default(),
            text: format!(
                "sentinel monitor {name}: a host name needs 'sentinel resolve-hostnames yes'"
            ),
        })
    }

    fn read<'a>(directives: impl IntoIterator<Item = &'a [Vec<u8>]>) -> Result<Self, PlanError> {
        let numbered = directives.into_iter().enumerate();
        let mut directives: Vec<_> =
            numbered.filter_map(|(index, words)| Some((index, words.split_first()?))).collect();
        directives.sort_by_key(|(_, (name, _))| !name.eq_ignore_ascii_case(b"monitor"));
        let mut plan = Self::default();
        for (directive, (name, values)) in directives {
            let name = name.to_ascii_lowercase();
            let values: Vec<_> = values.iter().map(Vec::as_slice).collect();
            if let Err(reason) = plan.apply(&name, &values) {
                return Err(PlanError { directive, text: plan.complaint(&name, &values, reason) });
            }
        }
        Ok(plan)
    }

    fn complaint(&self, name: &[u8], values: &[&[u8]], reason: &str) -> String {
        // A value may start with `#`, so it is a comment only if the directive is whole without it.
        let starts_comment = |at: usize| {
            values[at].starts_with(b"#") && self.clone().apply(name, &values[..at]).is_ok()
        };
        let reason = if (0..values.len()).any(starts_comment) { MISPLACED_COMMENT } else { reason };
        // Any other word of a directive that is wrong may be a password, or a part of one.
        let group = values.first().filter(|_| values.len() > 1).and_then(|group| token(group));
        let group = group.filter(|group| name == b"monitor" || self.groups.contains_key(*group));
        let group = group.map(|group| format!(" {group}")).unwrap_or_default();
        let length = name.iter().take_while(|it| it.is_ascii_alphabetic() || **it == b'-').count();
        format!("sentinel {}{group}: {reason}", name[..length].escape_ascii())
    }

    /// The paths of all scripts.
    pub fn scripts(&self) -> impl Iterator<Item = &[u8]> {
        self.groups.values().flat_map(|group| group.settings.scripts())
    }

    fn apply(&mut self, name: &[u8], values: &[&[u8]]) -> Outcome {
        let explain = |problem| explain(name, problem);
        match (name, values) {
            (b"monitor", [group, host, port, quorum]) => {
                let group = token(group).ok_or("a name must be UTF-8, without spaces or commas")?;
                let quorum = count(quorum).ok_or("the quorum must be 1 or greater")?;
                let primary = Address::parse(host, port).ok_or(BAD_ADDRESS)?;
                let plan = GroupPlan::new(primary, Settings::new(quorum, &Timers::default()));
                self.groups.insert(group.into(), plan);
            }
            (b"myid", [id]) => self.id = Some(RunId::parse(id).ok_or(BAD_ID)?),
            (b"current-epoch", [epoch]) => {
                self.current_epoch = Epoch::parse(epoch).ok_or(BAD_EPOCH)?;
            }
            (b"deny-scripts-reconfig", [value]) => {
                self.may_change_scripts = !settings::switch(value).map_err(explain)?;
            }
            (_, [value]) => self.options.set(name, value).map_err(explain)?,
            (b"monitor", _) | (_, []) => return Err(UNRECOGNIZED),
            (_, [group, values @ ..]) => {
                let group = token(group).and_then(|group| self.groups.get_mut(group));
                apply_to(group.ok_or(NO_SUCH_GROUP)?, name, values)?;
            }
        }
        Ok(())
    }

    /// The inverse of [`Self::parse`].
    fn directives(&self) -> Vec<Vec<Vec<u8>>> {
        let mut lines = Vec::from_iter(self.id.map(|id| words!["myid", id.as_str()]));
        lines.push(words!["current-epoch", self.current_epoch.to_string()]);
        let options = self.options.listing().into_iter().filter(|(_, value)| !value.is_empty());
        lines.extend(options.map(|(name, value)| words![name, value]));
        if self.may_change_scripts {
            lines.push(words!["deny-scripts-reconfig", "no"]);
        }
        for (name, group) in &self.groups {
            let at = |directive: &str, address: &Address, last: Option<String>| {
                let mut line = words![directive, name, address.host, address.port.to_string()];
                line.extend(last.map(String::into_bytes));
                line
            };
            lines.push(at("monitor", &group.primary, Some(group.settings.quorum.to_string())));
            for mut setting in group.settings.listing() {
                setting.insert(1, name.clone().into_bytes());
                lines.push(setting);
            }
            lines.push(words!["config-epoch", name, group.config_epoch.to_string()]);
            lines.push(words!["leader-epoch", name, group.voted_epoch.to_string()]);
            lines.extend(group.replicas.iter().map(|address| at("known-replica", address, None)));
            for (id, address) in &group.sentinels {
                lines.push(at("known-sentinel", address, Some(id.to_string())));
            }
        }
        lines
    }
}

fn apply_to(group: &mut GroupPlan, name: &[u8], values: &[&[u8]]) -> Outcome {
    match (name, values) {
        (b"config-epoch", [epoch]) => group.config_epoch = Epoch::parse(epoch).ok_or(BAD_EPOCH)?,
        (b"leader-epoch", [epoch]) => group.voted_epoch = Epoch::parse(epoch).ok_or(BAD_EPOCH)?,
        // Redis writes port 0 for a server that it cannot reach, and once wrote sentinels without
        // an id. Both are discovered again if they exist.
        (b"known-replica" | b"known-slave" | b"known-sentinel", [_, b"0", ..])
        | (b"known-sentinel", [_, _]) => {}
        (b"known-replica" | b"known-slave", [host, port]) => {
            let address = Address::parse(host, port).ok_or(BAD_ADDRESS)?;
            if address != group.primary && !group.replicas.contains(&address) {
                group.replicas.push(address);
            }
        }
        (b"known-sentinel", [host, port, id]) => {
            let address = Address::parse(host, port).ok_or(BAD_ADDRESS)?;
            // Two entries for one sentinel would count its vote twice.
            group.sentinels.retain(|_, known| *known != address);
            group.sentinels.insert(RunId::parse(id).ok_or(BAD_ID)?, address);
        }
        _ => group.settings.set(name, values).map_err(|problem| explain(name, problem))?,
    }
    Ok(())
}
