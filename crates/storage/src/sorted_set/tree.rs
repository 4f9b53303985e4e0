//! A counted B+tree of members. A loan shares every node, and a write copies the path it takes.

use std::ops::Range;

use super::Scored;
use super::member::Member;
use super::run::{CAPACITY, Probe, Run};
use crate::memory::{Piece, Shared, allocation_size};

/// A node with fewer slots in use borrows from a sibling, or joins it.
const MIN_SLOTS: usize = CAPACITY * 3 / 8;
/// A node with more slots in use has too little room to be worth sharing with a sibling.
const ROOMY_SLOTS: usize = CAPACITY - 8;
const NODE_SIZE: usize = Shared::<Node>::BLOCK_SIZE;

/// A node and the number of members under it: the whole tree, or one child of a branch.
#[derive(Clone, Default)]
pub(super) struct Tree {
    node: Shared<Node>,
    len: usize,
}

/// A leaf has no children, and its run is its members. A branch's run has the first member under
/// each child. All leaves are at one depth.
#[derive(Clone, Default)]
#[repr(C)]
struct Node {
    children: Vec<Tree>,
    run: Run,
}

impl Tree {
    /// Builds from the leaves up, with every node nearly full.
    pub(super) fn from_sorted(members: impl ExactSizeIterator<Item = Member>) -> Self {
        let mut level =
            group(members, |members| Node { children: Vec::new(), run: members.collect() });
        while level.len() > 1 {
            level = group(level.into_iter(), |children| Node::branch(children.collect()));
        }
        level.pop().unwrap_or_default()
    }

    /// A tree of the same shape, with what `twin` gives for each member.
    pub(super) fn map(&self, twin: &impl Fn(&Member) -> Member) -> Self {
        let children = self.node.children.iter().map(|child| child.map(twin)).collect();
        Self::new(Node { children, run: self.node.run.members().iter().map(twin).collect() })
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The number of members before `probe`.
    pub(super) fn rank(&self, probe: &Probe<'_>) -> usize {
        self.rank_by(|run| run.search(probe).unwrap_or_else(|index| index))
    }

    /// Answers as `slice::partition_point` does.
    pub(super) fn partition_point(&self, is_before: impl Fn(Scored<'_>) -> bool) -> usize {
        self.rank_by(|run| run.members().partition_point(|member| is_before(member.entry())))
    }

    fn rank_by(&self, count_before: impl Fn(&Run) -> usize) -> usize {
        let (mut node, mut rank) = (&*self.node, 0);
        while !node.is_leaf() {
            let index = count_before(&node.run).saturating_sub(1);
            rank += total_len(&node.children[..index]);
            node = &node.children[index].node;
        }
        rank + count_before(&node.run)
    }

    /// The leaf that holds `rank`, which must exist, and its index there.
    pub(super) fn leaf_at(&self, mut rank: usize) -> (&[Member], usize) {
        let mut node = &*self.node;
        while !node.is_leaf() {
            let index;
            (index, rank) = node.child_at(rank);
            node = &node.children[index].node;
        }
        (node.run.members(), rank)
    }

    /// Adds a member that the tree does not have.
    pub(super) fn insert(&mut self, member: &Member) {
        if self.slots() == CAPACITY {
            *self = Self::new(Node::branch(vec![std::mem::take(self)]));
        }
        self.insert_below(&Probe::at(member.entry()), member);
    }

    /// Room is made on the way down, so this node always has a free slot.
    fn insert_below(&mut self, probe: &Probe<'_>, member: &Member) {
        self.len += 1;
        let node = self.node.make_mut();
        if node.is_leaf() {
            let (Ok(index) | Err(index)) = node.run.search(probe);
            return node.run.insert(index, member.clone());
        }
        let mut index = node.child_for(probe);
        if node.children[index].slots() == CAPACITY {
            node.make_room(index);
            index = node.child_for(probe);
        }
        node.children[index].insert_below(probe, member);
        node.note_first(index);
    }

    /// Removes a member that the tree has.
    pub(super) fn remove(&mut self, member: &Member) {
        self.remove_below(&Probe::at(member.entry()));
        self.lower_root();
    }

    fn remove_below(&mut self, probe: &Probe<'_>) {
        self.len -= 1;
        let node = self.node.make_mut();
        if node.is_leaf() {
            let index = node.run.search(probe).expect("the tree has every member of the index");
            return node.run.drain(index..index + 1).for_each(drop);
        }
        let index = node.child_for(probe);
        node.children[index].remove_below(probe);
        node.refill(index);
    }

    /// Hands the members at `ranks`, which must exist, to `removed`.
    pub(super) fn remove_range(
        &mut self,
        mut ranks: Range<usize>,
        mut removed: impl FnMut(Member),
    ) {
        while !ranks.is_empty() {
            ranks.end -= self.remove_from_one_leaf(ranks.start, ranks.len(), &mut removed);
            self.lower_root();
        }
    }

    /// Removes from `rank` on, until `limit` or the end of a leaf, and says how many that was.
    fn remove_from_one_leaf(
        &mut self,
        rank: usize,
        limit: usize,
        removed: &mut impl FnMut(Member),
    ) -> usize {
        let node = self.node.make_mut();
        let count;
        if node.is_leaf() {
            count = limit.min(self.len - rank);
            node.run.drain(rank..rank + count).for_each(removed);
        } else {
            let (index, rank) = node.child_at(rank);
            count = node.children[index].remove_from_one_leaf(rank, limit, removed);
            node.refill(index);
        }
        self.len -= count;
        count
    }

    /// Bytes held by the nodes, without the members. Reads about one leaf for each lowest branch.
    pub(super) fn heap_size(&self) -> usize {
        let children = &self.node.children;
        let own = allocation_size(NODE_SIZE);
        let below = match children.first() {
            None => return own,
            Some(child) if child.node.is_leaf() => children.len() * own,
            Some(_) => children.iter().map(Self::heap_size).sum(),
        };
        own + allocation_size(children.capacity() * size_of::<Self>()) + below
    }

    fn new(node: Node) -> Self {
        Self { len: node.len(), node: Shared::new(node) }
    }

    fn slots(&self) -> usize {
        self.node.run.len()
    }

    fn first(&self) -> &Member {
        &self.node.run.members()[0]
    }

    fn lower_root(&mut self) {
        if self.node.children.len() == 1 {
            *self = self.node.make_mut().children.remove(0);
        }
    }

    /// Moves slots between this node and its next sibling, until this one has `slots`.
    fn move_border(&mut self, next: &mut Self, slots: usize) {
        let (left, right) = (self.node.make_mut(), next.node.make_mut());
        if !left.is_leaf() {
            match slots.checked_sub(left.children.len()) {
                Some(missing) => left.children.extend(right.children.drain(..missing)),
                None => drop(right.children.splice(..0, left.children.drain(slots..))),
            }
        }
        left.run.move_border(&mut right.run, slots);
        (self.len, next.len) = (left.len(), right.len());
    }
}

/// The members belong to the index.
impl Piece for Node {
    fn own_size(&self) -> usize {
        allocation_size(self.children.capacity() * size_of::<Tree>())
    }

    fn disown(&self) {
        self.children.iter().for_each(|child| child.node.disown());
    }
}

impl Node {
    fn branch(children: Vec<Tree>) -> Self {
        Self { run: children.iter().map(|child| child.first().clone()).collect(), children }
    }

    fn is_leaf(&self) -> bool {
        self.children.is_empty()
    }

    fn len(&self) -> usize {
        if self.is_leaf() { self.run.len() } else { total_len(&self.children) }
    }

    fn child_for(&self, probe: &Probe<'_>) -> usize {
        self.run.search(probe).unwrap_or_else(|index| index.saturating_sub(1))
    }

    /// The child that holds `rank`, and the rank within it.
    fn child_at(&self, mut rank: usize) -> (usize, usize) {
        let mut index = 0;
        while rank >= self.children[index].len {
            rank -= self.children[index].len;
            index += 1;
        }
        (index, rank)
    }

    /// Keeps the run exact, so that it never holds a removed member's memory.
    fn note_first(&mut self, index: usize) {
        let first = self.children[index].first();
        if !first.is(&self.run.members()[index]) {
            self.run.replace(index, first.clone());
        }
    }

    /// Frees slots in a full child. Splitting only when both siblings are nearly full keeps nodes
    /// over four fifths full, where always splitting leaves them half full under ascending scores.
    fn make_room(&mut self, index: usize) {
        let is_roomy = |index| {
            self.children.get(index).is_some_and(|child: &Tree| child.slots() <= ROOMY_SLOTS)
        };
        if index > 0 && is_roomy(index - 1) {
            self.even_out(index - 1);
        } else if is_roomy(index + 1) {
            self.even_out(index);
        } else {
            let mut half = Tree::default();
            self.children[index].move_border(&mut half, CAPACITY / 2);
            self.run.insert(index + 1, half.first().clone());
            self.children.insert(index + 1, half);
        }
    }

    /// Restores the invariants after a child has lost members, perhaps all of them.
    fn refill(&mut self, index: usize) {
        if self.children[index].slots() >= MIN_SLOTS {
            return self.note_first(index);
        }
        let left = index.saturating_sub(1);
        let slots = self.children[left].slots() + self.children[left + 1].slots();
        if slots <= ROOMY_SLOTS {
            let mut right = self.children.remove(left + 1);
            self.run.drain(left + 1..left + 2).for_each(drop);
            self.children[left].move_border(&mut right, slots);
        } else {
            self.even_out(left);
        }
        self.note_first(left);
    }

    /// Shares slots equally between a child and the one after it.
    fn even_out(&mut self, index: usize) {
        let (before, after) = self.children.split_at_mut(index + 1);
        let (left, right) = (&mut before[index], &mut after[0]);
        let slots = left.slots() + right.slots();
        left.move_border(right, slots / 2);
        self.note_first(index + 1);
    }
}

fn total_len(trees: &[Tree]) -> usize {
    trees.iter().map(|tree| tree.len).sum()
}

/// Deals `items` evenly into as few nodes as can hold them.
fn group<T>(
    mut items: impl ExactSizeIterator<Item = T>,
    node: impl Fn(&mut dyn Iterator<Item = T>) -> Node,
) -> Vec<Tree> {
    let nodes = items.len().div_ceil(CAPACITY);
    (1..=nodes)
        .rev()
        .map(|nodes_left| {
            let share = items.len() / nodes_left;
            Tree::new(node(&mut items.by_ref().take(share)))
        })
        .collect()
}

#[cfg(test)]
impl Tree {
    /// Asserts every invariant, and returns the height.
    pub(super) fn check(&self) -> usize {
        let Node { children, run } = &*self.node;
        assert_eq!(self.len, self.node.len());
        assert!(run.members().is_sorted_by(|a, b| a.entry() < b.entry()));
        for (index, member) in run.members().iter().enumerate() {
            assert_eq!(run.search(&Probe::at(member.entry())), Ok(index));
        }
        if self.node.is_leaf() {
            return 1;
        }
        assert!(children.len() >= 2 && children.len() == run.len());
        for (child, first) in children.iter().zip(run.members()) {
            assert!(child.slots() >= MIN_SLOTS && child.first().is(first));
        }
        let heights: Vec<_> = children.iter().map(Self::check).collect();
        assert!(heights.iter().all(|&height| height == heights[0]));
        heights[0] + 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tree_of(scores: impl IntoIterator<Item = u64>) -> Tree {
        let mut tree = Tree::default();
        for score in scores {
            tree.insert(&Member::new(Scored { score: score.into(), member: b"" }));
        }
        tree
    }

    #[test]
    fn a_node_fills_its_size_class() {
        assert_eq!(NODE_SIZE, 1024);
    }

    #[test]
    fn nodes_stay_full_in_any_order_of_insertion() {
        let ascending: Vec<u64> = (0..8000).collect();
        let descending = ascending.iter().rev().copied().collect();
        let mut shuffled = ascending.clone();
        fastrand::Rng::with_seed(1).shuffle(&mut shuffled);
        for scores in [ascending, descending, shuffled] {
            let tree = tree_of(scores);
            assert_eq!(tree.check(), 3);
            assert!(tree.heap_size() <= 18 * tree.len(), "{} bytes", tree.heap_size());
        }
    }

    #[test]
    fn a_write_copies_only_its_path() {
        let mut after = tree_of((0..1000).map(|score| score * 2));
        let before = crate::memory::Loan::of(&after);
        after.insert(&Member::new(Scored { score: 501.into(), member: b"" }));
        let pairs = before.node.children.iter().zip(&after.node.children);
        assert_eq!(pairs.filter(|(a, b)| !a.node.is(&b.node)).count(), 1);
    }
}
