//! The state on its way to the disk, and what has to wait for it.
//!
//! Most changes, such as a replica that was found, are written while the sentinel goes on. Others
//! act on an epoch, a vote or a new primary, so a crash must not take those back: the sentinel holds
//! its actions and starts nothing until they are on disk. Holding only some would not do, since a
//! PING behind a held hello would make a healthy server look down.
//!
//! Once a write has failed, nothing is held until one works. Votes are still not told.

use std::collections::BTreeMap;

use ochre_time::Time;

use super::Sentinel;
use crate::group::Group;
use crate::identity::{Address, Epoch};
use crate::io::Action;
use crate::plan::{Plan, SavedState};

/// The part of a version of the state that others rely on.
#[derive(Default)]
struct Promises {
    current_epoch: Epoch,
    groups: BTreeMap<String, GroupPromises>,
}

struct GroupPromises {
    primary: Address,
    config_epoch: Epoch,
    voted_epoch: Epoch,
}

struct Held {
    actions: Vec<Action>,
    since: Time,
    /// Whether the write that is under way has all that they tell.
    is_being_written: bool,
}

#[derive(Default)]
pub(super) struct Saving {
    on_disk: Promises,
    writing: Option<Promises>,
    has_failed: bool,
    held: Option<Held>,
    released: Vec<Action>,
}

impl Saving {
    /// Since when the sentinel has waited for the disk, if it does.
    pub(super) fn waits_since(&self) -> Option<Time> {
        self.held.as_ref().map(|held| held.since)
    }
}

impl Promises {
    fn lacks_primary_of(&self, group: &Group) -> bool {
        self.groups.get(&group.name).is_some_and(|promised| {
            promised.config_epoch != group.config_epoch
                || promised.primary != *group.announced_primary()
        })
    }
}

impl Sentinel {
    pub fn take_actions(&mut self) -> Vec<Action> {
        let mut actions = std::mem::take(&mut self.saving.released);
        if self.saving.held.is_some() {
            return actions;
        }
        if self.has_unsaved_promise() {
            let is_being_written = self.saving.writing.is_some() && !self.has_changed();
            self.world.is_saved &= is_being_written;
            let actions = std::mem::take(&mut self.world.actions);
            self.saving.held = Some(Held { actions, since: self.world.now, is_being_written });
        } else {
            actions.append(&mut self.world.actions);
        }
        actions
    }

    fn has_unsaved_promise(&self) -> bool {
        let has_new_vote = self.groups.values().any(|group| !group.ballot.is_saved);
        let has_new_epoch = self.world.current_epoch > self.saving.on_disk.current_epoch;
        !self.saving.has_failed && (has_new_vote || has_new_epoch) || self.is_saving_a_primary()
    }

    /// Whether a group has a new primary or config epoch, which clients may not be told yet.
    pub fn is_saving_a_primary(&self) -> bool {
        !self.saving.has_failed
            && self.groups.values().any(|group| self.saving.on_disk.lacks_primary_of(group))
    }

    /// Whether the state is newer than what is on disk or being written.
    pub fn has_changed(&self) -> bool {
        !self.world.is_saved || self.saving.writing.is_none() && self.is_saving_a_primary()
    }

    /// The new text of the state file, if there is one and no write is under way. Report the end
    /// of its write with [`Self::saved`] or [`Self::save_failed`].
    pub fn unsaved_state(&mut self) -> Option<String> {
        if self.saving.writing.is_some() || !self.has_changed() {
            return None;
        }
        let world = &mut self.world;
        let groups = self.groups.values().map(|g| (g.name.clone(), g.plan(&self.peers)));
        let own = Plan {
            id: Some(world.id),
            current_epoch: world.current_epoch,
            options: world.options.clone(),
            may_change_scripts: self.configured.may_change_scripts,
            groups: groups.collect(),
            off_disk: Vec::new(),
        };
        let text = SavedState::text(&own, &self.configured);
        let groups = own.groups.into_iter().map(|(name, plan)| {
            let (config_epoch, voted_epoch) = (plan.config_epoch, plan.voted_epoch);
            (name, GroupPromises { primary: plan.primary, config_epoch, voted_epoch })
        });
        world.is_saved = true;
        self.saving.writing =
            Some(Promises { current_epoch: own.current_epoch, groups: groups.collect() });
        self.saving.held.iter_mut().for_each(|held| held.is_being_written = true);
        Some(text)
    }

    /// Releases what was waiting for that text, so [`Self::advance`] is due again.
    pub fn saved(&mut self) {
        let saving = &mut self.saving;
        let Some(written) = saving.writing.take() else { return };
        for group in self.groups.values_mut().filter(|group| !group.ballot.is_saved) {
            let promised = written.groups.get(&group.name);
            if promised.is_some_and(|promised| promised.voted_epoch == group.ballot.epoch) {
                (group.ballot.is_saved, group.wake) = (true, Time(0));
            }
        }
        (saving.on_disk, saving.has_failed) = (written, false);
        if let Some(held) = saving.held.take_if(|held| held.is_being_written) {
            saving.released.extend(held.actions);
        }
    }

    /// [`Self::advance`] is due again, and [`Self::unsaved_state`] gives a text for another try.
    pub fn save_failed(&mut self) {
        let saving = &mut self.saving;
        (saving.writing, saving.has_failed, self.world.is_saved) = (None, true, false);
        saving.released.extend(saving.held.take().into_iter().flat_map(|held| held.actions));
    }
}
