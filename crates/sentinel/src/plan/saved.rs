//! The state file, and how it combines with a configuration that may have been edited since.
//!
//! The file holds two plans as lines of directives: the sentinel's own under `sentinel`, and under
//! `configured` what the configuration said then. Where the configuration has changed since, it
//! wins; elsewhere the state does, with all that failovers and SENTINEL commands have made of it.
//!
//! A login from the environment is in neither plan, and is put back into both when the file is
//! read. The sentinel's own plan has a line for it only if a command has given it another value.

use std::fmt::Write;

use ochre_protocol::{join_words, split_words};

use super::{GroupPlan, Plan};

const HEADING: &str = "# The state of an Ochre sentinel, which rewrites this file.\n";
const LAST_LINE: &str = "end\n";
const LOGINS: [&[u8]; 4] = [b"auth-user", b"auth-pass", b"sentinel-user", b"sentinel-pass"];

type Words = Vec<Vec<u8>>;

/// Why a state file cannot be used. The text is for the operator.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Damaged {
    #[error("the file is cut short")]
    CutShort,
    #[error("line {0} is damaged")]
    Line(usize),
}

pub struct SavedState {
    pub(crate) own: Plan,
    pub(crate) configured: Plan,
    /// The directives that gave each of the two plans.
    own_lines: Vec<Words>,
    configured_lines: Vec<Words>,
}

/// Whether two directives give a value, which is the last word, to the same thing.
fn set_the_same(one: &Words, other: &Words) -> bool {
    one.split_last().map(|(_, name)| name) == other.split_last().map(|(_, name)| name)
}

impl Plan {
    /// Keeps one of the plan's directives out of the state file, if it gives a login.
    pub fn keep_off_disk(&mut self, directive: &[Vec<u8>]) {
        let Some((name, values)) = directive.split_first() else { return };
        let line = [&[name.to_ascii_lowercase()], values].concat();
        // A later directive may have replaced it.
        if LOGINS.contains(&&line[0][..]) && self.directives().contains(&line) {
            self.off_disk.push(line);
        }
    }

    /// Applies a login's directive, unless one of `lines` gave that login or its group is gone.
    fn restore(&mut self, login: &Words, lines: &[Words]) {
        if !lines.iter().any(|line| set_the_same(line, login)) {
            _ = self.apply(&login[0], &Vec::from_iter(login[1..].iter().map(Vec::as_slice)));
        }
    }
}

impl SavedState {
    pub fn parse(text: &[u8]) -> Result<Self, Damaged> {
        let text = text.strip_suffix(LAST_LINE.as_bytes()).ok_or(Damaged::CutShort)?;
        let (mut own, mut configured) = ((Vec::new(), Vec::new()), (Vec::new(), Vec::new()));
        for (line, number) in text.split(|byte| *byte == b'\n').zip(1..) {
            if line.is_empty() || line.starts_with(b"#") {
                continue;
            }
            let words = split_words(line).unwrap_or_default();
            let (lines, numbers) = match words.first().map(Vec::as_slice) {
                Some(b"sentinel") => &mut own,
                Some(b"configured") => &mut configured,
                _ => return Err(Damaged::Line(number)),
            };
            lines.push(words[1..].to_vec());
            numbers.push(number);
        }
        let plan = |(lines, numbers): &(Vec<Words>, Vec<usize>)| {
            Plan::read(lines.iter().map(Vec::as_slice))
                .map_err(|error| Damaged::Line(numbers[error.directive]))
        };
        Ok(Self {
            own: plan(&own)?,
            configured: plan(&configured)?,
            own_lines: own.0,
            configured_lines: configured.0,
        })
    }

    pub(crate) fn text(own: &Plan, configured: &Plan) -> String {
        let mut own_lines = own.directives();
        // A login that a command has emptied needs a line, or it would come back.
        for login in &configured.off_disk {
            let has_owner = match &login[..] {
                [_, group, _] => own.groups.keys().any(|name| name.as_bytes() == group),
                _ => true,
            };
            if has_owner && !own_lines.iter().any(|line| set_the_same(line, login)) {
                own_lines.push([&login[..login.len() - 1], &[Vec::new()]].concat());
            }
        }
        let mut text = String::from(HEADING);
        for (kind, lines) in [("sentinel", own_lines), ("configured", configured.directives())] {
            for directive in lines.iter().filter(|line| !configured.off_disk.contains(line)) {
                _ = writeln!(text, "{kind} {}", join_words(directive));
            }
        }
        text + LAST_LINE
    }

    /// The plan to start with, given what the configuration says now.
    pub(crate) fn merge(self, now: &Plan) -> Plan {
        let Self { mut own, configured: mut before, own_lines, configured_lines } = self;
        for login in &now.off_disk {
            own.restore(login, &own_lines);
            before.restore(login, &configured_lines);
        }
        own.id = now.id.or(own.id);
        own.current_epoch = own.current_epoch.max(now.current_epoch);
        own.options.adopt_changes(&before.options, &now.options);
        own.may_change_scripts = now.may_change_scripts;
        own.groups
            .retain(|name, _| now.groups.contains_key(name) || !before.groups.contains_key(name));
        for (name, configured) in &now.groups {
            match (own.groups.get_mut(name), before.groups.get(name)) {
                (Some(group), before) => merge_group(group, before, configured),
                // SENTINEL REMOVE lasts until the group's directives change.
                (None, Some(before)) if before == configured => {}
                (None, _) => drop(own.groups.insert(name.clone(), configured.clone())),
            }
        }
        if !now.may_change_scripts {
            // Being able to write in `dir` must not be enough to have a program run.
            for (name, GroupPlan { settings, .. }) in &mut own.groups {
                let configured = now.groups.get(name).map(|group| group.settings.clone());
                (settings.notification_script, settings.reconfig_script) = configured
                    .map(|settings| (settings.notification_script, settings.reconfig_script))
                    .unwrap_or_default();
            }
        }
        own
    }
}

fn merge_group(own: &mut GroupPlan, before: Option<&GroupPlan>, now: &GroupPlan) {
    match before {
        Some(before) => own.settings.adopt_changes(&before.settings, &now.settings),
        None => own.settings = now.settings.clone(),
    }
    own.voted_epoch = own.voted_epoch.max(now.voted_epoch);
    // Naming another node of the same group is no reason to forget who was elected.
    let names_other_servers = before.is_none_or(|before| before.primary != now.primary)
        && now.primary != own.primary
        && !own.replicas.contains(&now.primary);
    if names_other_servers || now.config_epoch > own.config_epoch {
        let (settings, voted_epoch) = (own.settings.clone(), own.voted_epoch);
        *own = GroupPlan { settings, voted_epoch, ..now.clone() };
    }
}
