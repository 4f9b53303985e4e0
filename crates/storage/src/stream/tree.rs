//! An ordered map that is lent in constant time: a B+tree whose pages are shared with loans, and
//! copied along one path when written.
//!
//! It is tuned for queues. Inserting at the end leaves full pages behind, not half-full ones, and a
//! map of a few items allocates for those few alone.

use std::borrow::Borrow;
use std::ops::RangeInclusive;
use std::{iter, mem};

use crate::memory::{Piece, Shared, allocation_size, estimate, spread};

/// Slots in a page. Tests use small pages, so that a few dozen items make a deep tree.
const FANOUT: usize = if cfg!(test) { 6 } else { 64 };

#[derive(Clone)]
pub(super) struct Tree<K: Piece, V: Piece> {
    root: Option<Shared<Page<K, V>>>,
    len: usize,
}

/// No page is empty.
#[derive(Clone)]
enum Page<K: Piece, V: Piece> {
    Leaf(Vec<(K, V)>),
    Branch(Vec<Child<K, V>>),
}

/// A page, with a key that is at most its least key, and above every key in the pages before it.
type Child<K, V> = (K, Shared<Page<K, V>>);

impl<K: Piece, V: Piece> Piece for Page<K, V> {
    fn own_size(&self) -> usize {
        allocation_size(match self {
            Page::Leaf(items) => items.capacity() * size_of::<(K, V)>(),
            Page::Branch(children) => children.capacity() * size_of::<Child<K, V>>(),
        })
    }

    fn disown(&self) {
        fn of_slot((key, value): &(impl Piece, impl Piece)) {
            key.disown();
            value.disown();
        }
        match self {
            Page::Leaf(items) => items.iter().for_each(of_slot),
            Page::Branch(children) => children.iter().for_each(of_slot),
        }
    }
}

impl<K: Piece, V: Piece> Piece for Tree<K, V> {
    fn disown(&self) {
        self.root.iter().for_each(Piece::disown);
    }
}

impl Piece for () {}

impl<K: Piece, V: Piece> Default for Tree<K, V> {
    fn default() -> Self {
        Self { root: None, len: 0 }
    }
}

impl<K: Ord + Piece, V: Piece> Tree<K, V> {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn get<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.floor(key).filter(|(found, _)| found.borrow() == key).map(|(_, value)| value)
    }

    pub(super) fn get_mut<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        let mut page = self.root.as_mut()?;
        loop {
            match page.make_mut() {
                Page::Leaf(items) => return search(items, key).ok().map(|at| &mut items[at].1),
                Page::Branch(children) => {
                    let at = child_index(children, key);
                    page = &mut children[at].1;
                }
            }
        }
    }

    /// The last item whose key is at most `key`.
    pub(super) fn floor<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&(K, V)>
    where
        K: Borrow<Q>,
    {
        self.run_before(|other| other.borrow() <= key).last()
    }

    pub(super) fn first(&self) -> Option<&(K, V)> {
        self.run_after(|_| false).first()
    }

    pub(super) fn last(&self) -> Option<&(K, V)> {
        self.run_before(|_| true).last()
    }

    pub(super) fn last_mut(&mut self) -> Option<&mut V> {
        let mut page = self.root.as_mut()?;
        loop {
            match page.make_mut() {
                Page::Leaf(items) => return items.last_mut().map(|(_, value)| value),
                Page::Branch(children) => page = &mut children.last_mut()?.1,
            }
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &(K, V)> {
        self.ascend(self.run_after(|_| false))
    }

    pub(super) fn range(&self, keys: RangeInclusive<K>) -> impl Iterator<Item = &(K, V)> {
        let (start, end) = keys.into_inner();
        self.ascend(self.run_after(|key| *key < start)).take_while(move |(key, _)| *key <= end)
    }

    /// The items whose keys are at most `end`, greatest first.
    pub(super) fn descend_from(&self, end: K) -> impl Iterator<Item = &(K, V)> {
        let mut run = self.run_before(|key| *key <= end);
        let mut previous: Option<&K> = None;
        iter::from_fn(move || {
            if run.is_empty() {
                let previous = previous.take()?;
                run = self.run_before(|key| key < previous);
            }
            let item = run.split_off_last()?;
            previous = Some(&item.0);
            Some(item)
        })
    }

    /// Returns the value that the key had.
    pub(super) fn insert(&mut self, key: K, value: V) -> Option<V> {
        let Some(root) = &mut self.root else {
            *self = Self { root: Some(Shared::new(Page::Leaf(vec![(key, value)]))), len: 1 };
            return None;
        };
        match root.make_mut().insert(key, value, Edge::Rightmost) {
            Insertion::Replaced(old) => return Some(old),
            Insertion::Added => {}
            Insertion::Split(right) => {
                let root = root.make_mut();
                *root = Page::Branch(vec![root.take().into_child(), right.into_child()]);
            }
        }
        self.len += 1;
        None
    }

    pub(super) fn remove<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let value = self.root.as_mut()?.make_mut().remove(key)?;
        self.len -= 1;
        if self.len == 0 {
            self.root = None;
        }
        while let Some(Page::Branch(children)) = self.root.as_mut().map(Shared::make_mut)
            && children.len() == 1
        {
            self.root = children.pop().map(|(_, only)| only);
        }
        Some(value)
    }

    /// The pages' bytes, and what keys and values hold. That of the items is estimated from `samples`
    /// of them, or from all when it is 0.
    pub(super) fn heap_size(
        &self,
        samples: usize,
        of_key: impl Fn(&K) -> usize,
        of_value: impl Fn(&V) -> usize,
    ) -> usize {
        let mut ranks = spread(self.len, samples).peekable();
        let (mut pages, mut passed, mut sampled) = (0, 0, Vec::new());
        let mut unread: Vec<_> = self.root.iter().collect();
        while let Some(page) = unread.pop() {
            pages += page.piece_size();
            match &**page {
                Page::Branch(children) => {
                    pages += children.iter().map(|(key, _)| of_key(key)).sum::<usize>();
                    unread.extend(children.iter().rev().map(|(_, child)| child));
                }
                Page::Leaf(items) => {
                    while let Some(rank) = ranks.next_if(|rank| *rank < passed + items.len()) {
                        let (key, value) = &items[rank - passed];
                        sampled.push(of_key(key) + of_value(value));
                    }
                    passed += items.len();
                }
            }
        }
        pages + estimate(self.len, sampled)
    }

    pub(super) fn page_count(&self) -> usize {
        self.root.as_ref().map_or(0, |root| root.page_count())
    }

    /// Iterates from `run` to the end. Seeking again from the root for each leaf costs little, and
    /// spares the iterator a stack.
    fn ascend<'a>(&'a self, mut run: &'a [(K, V)]) -> impl Iterator<Item = &'a (K, V)> {
        let mut previous: Option<&K> = None;
        iter::from_fn(move || {
            if run.is_empty() {
                let previous = previous.take()?;
                run = self.run_after(|key| key <= previous);
            }
            let item = run.split_off_first()?;
            previous = Some(&item.0);
            Some(item)
        })
    }

    /// `is_before` cuts the keys in two. These are the items just after the cut, to their leaf's end.
    fn run_after(&self, is_before: impl Fn(&K) -> bool) -> &[(K, V)] {
        self.root.as_ref().and_then(|root| root.run_after(&is_before)).unwrap_or_default()
    }

    /// The items just before the cut, from their leaf's start.
    fn run_before(&self, is_before: impl Fn(&K) -> bool) -> &[(K, V)] {
        self.root.as_ref().and_then(|root| root.run_before(&is_before)).unwrap_or_default()
    }
}

/// Whether a page is the last of its level.
#[derive(Clone, Copy, PartialEq)]
enum Edge {
    Inner,
    Rightmost,
}

enum Insertion<K: Piece, V: Piece> {
    Replaced(V),
    Added,
    /// Added, and this new page belongs to the right of the one that was written.
    Split(Page<K, V>),
}

impl<K: Ord + Piece, V: Piece> Page<K, V> {
    fn len(&self) -> usize {
        match self {
            Page::Leaf(items) => items.len(),
            Page::Branch(children) => children.len(),
        }
    }

    /// This page and those below it, counted without visiting every leaf.
    fn page_count(&self) -> usize {
        1 + match self {
            Page::Leaf(_) => 0,
            Page::Branch(children) if matches!(*children[0].1, Page::Leaf(_)) => children.len(),
            Page::Branch(children) => children.iter().map(|(_, child)| child.page_count()).sum(),
        }
    }

    fn least_key(&self) -> &K {
        match self {
            Page::Leaf(items) => &items[0].0,
            Page::Branch(children) => &children[0].0,
        }
    }

    /// Leaves an empty page, to be dropped or replaced.
    fn take(&mut self) -> Self {
        mem::replace(self, Page::Leaf(Vec::new()))
    }

    fn into_child(self) -> Child<K, V> {
        (self.least_key().clone(), Shared::new(self))
    }

    fn run_after(&self, is_before: &impl Fn(&K) -> bool) -> Option<&[(K, V)]> {
        match self {
            Page::Leaf(items) => {
                Some(&items[cut(items, is_before)..]).filter(|run| !run.is_empty())
            }
            Page::Branch(children) => children[cut(children, is_before).saturating_sub(1)..]
                .iter()
                .find_map(|(_, child)| child.run_after(is_before)),
        }
    }

    fn run_before(&self, is_before: &impl Fn(&K) -> bool) -> Option<&[(K, V)]> {
        match self {
            Page::Leaf(items) => {
                Some(&items[..cut(items, is_before)]).filter(|run| !run.is_empty())
            }
            Page::Branch(children) => children[..cut(children, is_before)]
                .iter()
                .rev()
                .find_map(|(_, child)| child.run_before(is_before)),
        }
    }

    fn insert(&mut self, key: K, value: V, edge: Edge) -> Insertion<K, V> {
        let overflow = match self {
            Page::Leaf(items) => match search(items, &key) {
                Ok(at) => return Insertion::Replaced(mem::replace(&mut items[at].1, value)),
                Err(at) => insert_slot(items, at, (key, value), edge).map(Page::Leaf),
            },
            Page::Branch(children) => {
                let at = child_index(children, &key);
                let child_edge = if at + 1 == children.len() { edge } else { Edge::Inner };
                let (least, child) = &mut children[at];
                if key < *least {
                    *least = key.clone();
                }
                match child.make_mut().insert(key, value, child_edge) {
                    Insertion::Split(page) => {
                        insert_slot(children, at + 1, page.into_child(), edge).map(Page::Branch)
                    }
                    settled => return settled,
                }
            }
        };
        overflow.map_or(Insertion::Added, Insertion::Split)
    }

    /// May leave this page empty, for its parent to drop.
    fn remove<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        match self {
            Page::Leaf(items) => search(items, key).ok().map(|at| items.remove(at).1),
            Page::Branch(children) => {
                let at = child_index(children, key);
                let value = children[at].1.make_mut().remove(key)?;
                if children[at].1.len() == 0 {
                    children.remove(at);
                } else {
                    merge_if_sparse(children, at + 1);
                    merge_if_sparse(children, at);
                }
                Some(value)
            }
        }
    }

    fn absorb(&mut self, right: Self) {
        match (self, right) {
            (Page::Leaf(items), Page::Leaf(more)) => items.extend(more),
            (Page::Branch(children), Page::Branch(more)) => children.extend(more),
            _ => unreachable!("all leaves are at the same depth"),
        }
    }
}

fn cut<K, T>(slots: &[(K, T)], is_before: &impl Fn(&K) -> bool) -> usize {
    slots.partition_point(|(key, _)| is_before(key))
}

fn search<K: Borrow<Q>, Q: Ord + ?Sized, T>(slots: &[(K, T)], key: &Q) -> Result<usize, usize> {
    slots.binary_search_by(|(other, _)| other.borrow().cmp(key))
}

fn child_index<K: Borrow<Q>, Q: Ord + ?Sized, T>(children: &[(K, T)], key: &Q) -> usize {
    search(children, key).unwrap_or_else(|after| after.saturating_sub(1))
}

/// Inserts into a page's slots. If they were full, returns those that move to a new page.
fn insert_slot<T>(slots: &mut Vec<T>, at: usize, slot: T, edge: Edge) -> Option<Vec<T>> {
    const HALF: usize = FANOUT / 2;
    if slots.len() < FANOUT {
        if slots.len() == slots.capacity() {
            slots.reserve_exact(slots.len().min(FANOUT - slots.len()));
        }
        slots.insert(at, slot);
        return None;
    }
    if edge == Edge::Rightmost && at == FANOUT {
        return Some(vec![slot]);
    }
    let mut right = slots.split_off(HALF);
    match at.checked_sub(HALF) {
        Some(at) => right.insert(at, slot),
        None => slots.insert(at, slot),
    }
    Some(right)
}

/// Merges the child at `right` into the one before it, if together they fill half a page at most.
/// Waiting that long keeps a page from being merged and split again by turns.
fn merge_if_sparse<K: Ord + Piece, V: Piece>(children: &mut Vec<Child<K, V>>, right: usize) {
    if (1..children.len()).contains(&right)
        && children[right - 1].1.len() + children[right].1.len() <= FANOUT / 2
    {
        let page = children.remove(right).1.make_mut().take();
        children[right - 1].1.make_mut().absorb(page);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;
    use crate::memory::Loan;

    impl Piece for u8 {}
    impl Piece for u16 {}

    fn leaves(page: &Page<u16, u8>) -> Vec<*const Page<u16, u8>> {
        assert!((1..=FANOUT).contains(&page.len()));
        match page {
            Page::Leaf(_) => vec![page],
            Page::Branch(children) => {
                children.iter().flat_map(|(_, child)| leaves(child)).collect()
            }
        }
    }

    fn leaves_of(tree: &Tree<u16, u8>) -> Vec<*const Page<u16, u8>> {
        tree.root.as_deref().map(leaves).unwrap_or_default()
    }

    fn filled(keys: impl Iterator<Item = u16>) -> Tree<u16, u8> {
        let mut tree = Tree::default();
        keys.for_each(|key| assert_eq!(tree.insert(key, 0), None));
        tree
    }

    fn assert_same(tree: &Tree<u16, u8>, model: &BTreeMap<u16, u8>, probe: u16) {
        let pair = |(key, value): (&u16, &u8)| (*key, *value);
        assert_eq!(tree.len(), model.len());
        assert!(leaves_of(tree).len() <= model.len());
        assert!(tree.iter().copied().eq(model.iter().map(pair)));
        let keys = probe..=probe + 40;
        assert!(tree.range(keys.clone()).copied().eq(model.range(keys).map(pair)));
        assert!(tree.descend_from(probe).copied().eq(model.range(..=probe).rev().map(pair)));
        assert_eq!(tree.get(&probe), model.get(&probe));
        assert_eq!(tree.first().copied(), model.first_key_value().map(pair));
        assert_eq!(tree.last().copied(), model.last_key_value().map(pair));
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(40))]

        #[test]
        fn it_and_its_loans_match_a_btree_map(
            steps in prop::collection::vec((0..5u8, 0..200u16, 1..60u16, any::<u8>()), 1..60),
        ) {
            let (mut tree, mut model) = (Tree::default(), BTreeMap::new());
            let mut loans = Vec::new();
            for (action, start, count, value) in steps {
                for key in start..start + count {
                    match action {
                        0 => assert_eq!(tree.insert(key, value), model.insert(key, value)),
                        1 => assert_eq!(tree.insert(260 - key, 1), model.insert(260 - key, 1)),
                        2 => assert_eq!(tree.remove(&key), model.remove(&key)),
                        3 => assert_eq!(tree.remove(&(key * 7 % 260)), model.remove(&(key * 7 % 260))),
                        _ => assert_eq!(
                            tree.get_mut(&key).map(|old| mem::replace(old, value)),
                            model.get_mut(&key).map(|old| mem::replace(old, value)),
                        ),
                    }
                }
                assert_same(&tree, &model, start);
                if value % 4 == 0 {
                    loans.push((Loan::of(&tree), model.clone(), start));
                }
            }
            for (tree, model, probe) in loans {
                assert_same(&tree, &model, probe);
            }
        }
    }

    #[test]
    fn appending_fills_every_leaf() {
        assert_eq!(leaves_of(&filled(0..600)).len(), 600 / FANOUT);
        assert_eq!(filled(0..600).page_count(), 100 + 17 + 3 + 1);
    }

    #[test]
    fn scattered_removal_gives_pages_back() {
        let mut tree = filled(0..600);
        (0..600).filter(|key| key % 6 != 0).for_each(|key| assert!(tree.remove(&key).is_some()));
        assert!(leaves_of(&tree).len() <= 60);
    }

    #[test]
    fn a_write_after_a_loan_copies_one_leaf() {
        let mut tree = filled(0..600);
        let loan = Loan::of(&tree);
        tree.insert(300, 1);
        let shared = leaves_of(&loan);
        assert_eq!(leaves_of(&tree).iter().filter(|leaf| !shared.contains(leaf)).count(), 1);
    }
}
