//! Intersection, union and difference. Results borrow their members from the operands.

use std::cmp::Reverse;

use super::{Element, Set};
use crate::hashing::HashSet;

/// The members that all of `sets` have, found as they are asked for.
pub fn intersection(mut sets: Vec<&Set>) -> impl Iterator<Item = Element<'_>> {
    // The smallest set has the fewest candidates, and the next smallest rejects the most.
    sets.sort_by_key(|set| set.len());
    let candidates = sets.first().copied().into_iter().flat_map(Set::iter);
    candidates.filter(move |member| sets[1..].iter().all(|set| set.contains(member)))
}

/// The members that any of `sets` has. Those of integer sets alone come in ascending order.
pub fn union<'a>(sets: &[&'a Set]) -> Vec<Element<'a>> {
    if let Some(runs) = sets.iter().map(|set| set.integers()).collect::<Option<Vec<_>>>() {
        let mut integers: Vec<i64> = runs.into_iter().flatten().collect();
        integers.sort();
        integers.dedup();
        return integers.into_iter().map(Element::from).collect();
    }
    let mut seen = HashSet::default();
    sets.iter().flat_map(|set| set.iter()).filter(|member| seen.insert(*member)).collect()
}

/// The members of `first` that none of `others` has.
pub fn difference<'a>(first: &'a Set, mut others: Vec<&Set>) -> Vec<Element<'a>> {
    let lookups = first.len().saturating_mul(others.len());
    let excluded: usize = others.iter().map(|set| set.len()).sum();
    // Against many small sets, one merged set is cheaper than a lookup in each.
    if lookups / 2 > first.len() + excluded {
        let excluded: HashSet<Element<'_>> = others.iter().flat_map(|set| set.iter()).collect();
        return first.iter().filter(|member| !excluded.contains(member)).collect();
    }
    others.sort_by_key(|set| Reverse(set.len()));
    first.iter().filter(|member| !others.iter().any(|set| set.contains(member))).collect()
}
