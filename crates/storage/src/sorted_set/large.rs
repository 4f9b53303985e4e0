//! A large sorted set: a tree for the order, and an index from member to score.

use std::ops::Range;

use super::member::{Indexed, Member};
use super::tree::Tree;
use super::{Score, Scored};
use crate::hashing::Key;
use crate::memory;
use crate::table::{Cursor, Table};

/// The tree and the index point to the same members.
pub(super) struct Large {
    tree: Tree,
    index: Table<Indexed>,
}

impl Clone for Large {
    fn clone(&self) -> Self {
        let index = self.index.clone();
        let twin = |member: &Member| {
            Member::clone(index.get(Key::new(member.key())).expect("the index has every member"))
        };
        let tree = if memory::is_lending() { self.tree.clone() } else { self.tree.map(&twin) };
        Self { tree, index }
    }
}

impl Large {
    /// Of members with the same bytes, the last is kept.
    pub(super) fn new(members: Vec<Member>) -> Self {
        let mut index = Table::with_capacity(members.len());
        let mut ordered = Vec::with_capacity(members.len());
        for member in members.into_iter().rev() {
            let key = Key::new(member.key());
            if index.find(key).is_none() {
                index.insert_new(key.hash, Indexed(member.clone()));
                // With the score beside the pointer, sorting seldom follows it.
                ordered.push((member.score().ordinal(), member));
            }
        }
        ordered.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| a.1.key().cmp(b.1.key())));
        Self { tree: Tree::from_sorted(ordered.into_iter().map(|(_, member)| member)), index }
    }

    pub(super) fn index(&self) -> &Table<Indexed> {
        &self.index
    }

    pub(super) fn tree(&self) -> &Tree {
        &self.tree
    }

    pub(super) fn score(&self, member: &[u8]) -> Option<Score> {
        self.index.get(Key::new(member)).map(|member| member.score())
    }

    pub(super) fn scan<'a>(
        &'a self,
        cursor: Cursor,
        count: usize,
        mut visit: impl FnMut(Scored<'a>),
    ) -> Cursor {
        self.index.scan(cursor, count, |member| visit(member.entry()))
    }

    pub(super) fn insert(&mut self, entry: Scored<'_>) -> Option<Score> {
        let (key, member) = (Key::new(entry.member), Member::new(entry));
        let Some(slot) = self.index.find(key) else {
            self.tree.insert(&member);
            self.index.insert_new(key.hash, Indexed(member));
            return None;
        };
        let indexed = self.index.at_mut(slot);
        self.tree.remove(indexed);
        self.tree.insert(&member);
        Some(std::mem::replace(indexed, Indexed(member)).score())
    }

    pub(super) fn remove(&mut self, member: &[u8]) -> bool {
        self.index.remove(Key::new(member)).map(|member| self.tree.remove(&member)).is_some()
    }

    pub(super) fn remove_range(&mut self, ranks: Range<usize>) {
        self.tree.remove_range(ranks, |member| {
            let _indexed = self.index.remove(Key::new(member.key()));
            drop(member);
        });
    }

    pub(super) fn heap_size(&self, samples: usize) -> usize {
        let members = self.index.items_size(samples, |member| member.heap_size());
        members + self.tree.heap_size() + self.index.overhead()
    }
}
