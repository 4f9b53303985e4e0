//! The state file, and how it combines with a configuration that may have been edited since.
//!
//! The file holds two plans as lines of directives: the sentinel's own under `sentinel`, and under
//! `configured` what the configuration said then. Where the configuration has changed since, it
//! wins; elsewhere the state does, with all that failovers and SENTINEL commands have made of it.

use std::fmt::Write;

use ochre_protocol::{join_words, split_words};

use super::{GroupPlan, Plan, PlanError};

const HEADING: &str = "# The state of an Ochre sentinel, which rewrites this file.\n";
const LAST_LINE: &str = "end\n";

pub struct SavedState {
    pub(crate) own: Plan,
    pub(crate) configured: Plan,
}

impl SavedState {
    pub fn parse(text: &[u8]) -> Result<Self, PlanError> {
        let cut_short = || PlanError("the file is cut short".into());
        let text = text.strip_suffix(LAST_LINE.as_bytes()).ok_or_else(cut_short)?;
        let (mut own, mut configured) = (Vec::new(), Vec::new());
        for (line, number) in text.split(|byte| *byte == b'\n').zip(1..) {
            if line.is_empty() || line.starts_with(b"#") {
                continue;
            }
            match split_words(line).unwrap_or_default().split_first() {
                Some((kind, words)) if kind == b"sentinel" => own.push(words.to_vec()),
                Some((kind, words)) if kind == b"configured" => configured.push(words.to_vec()),
                _ => return Err(PlanError(format!("line {number} is damaged"))),
            }
        }
        let plan = |lines: &[Vec<Vec<u8>>]| Plan::read(lines.iter().map(Vec::as_slice));
        Ok(Self { own: plan(&own)?, configured: plan(&configured)? })
    }

    pub(crate) fn text(own: &Plan, configured: &Plan) -> String {
        let mut text = String::from(HEADING);
        for (kind, plan) in [("sentinel", own), ("configured", configured)] {
            for directive in plan.directives() {
                _ = writeln!(text, "{kind} {}", join_words(&directive));
            }
        }
        text + LAST_LINE
    }

    /// The plan to start with, given what the configuration says now.
    pub(crate) fn merge(self, now: &Plan) -> Plan {
        let Self { mut own, configured: before } = self;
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
