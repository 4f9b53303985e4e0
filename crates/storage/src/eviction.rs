//! Chooses keys to evict. Each choice samples a few keys into a small pool of the best candidates
//! seen so far, which comes close to a true ordering at no cost in memory for each key.

use crate::access::Tracking;
use crate::entry::Entry;
use crate::hashing::Key;
use crate::keyspace::{DbIndex, Keyspace};
use crate::memory::Loan;
use crate::table::{Item, Slot, Table};
use crate::time::UnixMillis;

const POOL_SIZE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    AllKeys,
    /// Only keys with a deadline.
    Volatile,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    LeastUsed(Tracking),
    NearestDeadline,
    Random,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy {
    pub scope: Scope,
    pub order: Order,
    pub samples: usize,
}

impl Policy {
    /// The higher, the sooner a key goes. `None` if it may not go at all.
    fn score(self, entry: &Entry, now: UnixMillis) -> Option<u64> {
        if self.scope == Scope::Volatile && entry.deadline().is_none() {
            return None;
        }
        Some(match self.order {
            Order::LeastUsed(Tracking::Recency) => entry.access().idle_millis(now),
            Order::LeastUsed(Tracking::Frequency { decay_minutes, .. }) => {
                (u8::MAX - entry.access().frequency(decay_minutes, now)).into()
            }
            Order::NearestDeadline => UnixMillis::MAX.since(entry.deadline()?),
            Order::Random => 0,
        })
    }

    fn eligible(self, table: &Table<Entry>) -> usize {
        match self.scope {
            Scope::AllKeys => table.len(),
            Scope::Volatile => table.timed_len(),
        }
    }

    /// A random eligible key from any database.
    fn sample(self, keyspace: &Keyspace, eligible: usize) -> Option<(DbIndex, Slot)> {
        let mut rank = fastrand::usize(..eligible);
        let db = keyspace.databases().find(|db| {
            let keys = self.eligible(keyspace.table(*db));
            rank.checked_sub(keys).map(|rest| rank = rest).is_none()
        })?;
        let table = keyspace.table(db);
        Some((
            db,
            if self.scope == Scope::AllKeys { table.random()? } else { table.random_timed()? },
        ))
    }
}

struct Candidate {
    score: u64,
    db: DbIndex,
    /// Choosing a key must not call for the eviction of more.
    key: Loan<Vec<u8>>,
}

#[derive(Default)]
pub struct Evictor {
    /// In rising order of score.
    pool: Vec<Candidate>,
    samples: Vec<(DbIndex, Slot)>,
}

impl Evictor {
    /// The next key to evict, or `None` if the policy allows none.
    pub fn choose(
        &mut self,
        keyspace: &Keyspace,
        policy: Policy,
        now: UnixMillis,
    ) -> Option<(DbIndex, Slot)> {
        let eligible = keyspace.databases().map(|db| policy.eligible(keyspace.table(db))).sum();
        if eligible == 0 {
            return None;
        } else if policy.order == Order::Random {
            return policy.sample(keyspace, eligible);
        }
        loop {
            self.refill(keyspace, policy, eligible, now);
            while let Some(Candidate { score, db, key }) = self.pool.pop() {
                // A candidate may have been deleted, used or made permanent since it was sampled.
                let table = keyspace.table(db);
                let still_due = |slot: &Slot| policy.score(table.at(*slot), now) >= Some(score);
                if let Some(slot) = table.find(Key::new(&key)).filter(still_due) {
                    return Some((db, slot));
                }
            }
        }
    }

    fn refill(&mut self, keyspace: &Keyspace, policy: Policy, eligible: usize, now: UnixMillis) {
        let samples = (0..policy.samples.max(1)).filter_map(|_| policy.sample(keyspace, eligible));
        self.samples.extend(samples.inspect(|(db, slot)| keyspace.table(*db).at(*slot).prefetch()));
        for (db, slot) in self.samples.drain(..) {
            let entry = keyspace.table(db).at(slot);
            let Some(score) = policy.score(entry, now) else { continue };
            if self.pool.len() == POOL_SIZE {
                if score <= self.pool[0].score {
                    continue;
                }
                self.pool.remove(0);
            }
            let at = self.pool.partition_point(|candidate| candidate.score < score);
            self.pool
                .insert(at, Candidate { score, db, key: Loan::made_by(|| entry.key().to_vec()) });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::access::Access;

    const NOW: UnixMillis = UnixMillis(1 << 40);

    /// Key `n` has been idle for `n` seconds. Odd keys have a deadline, the sooner the higher `n`.
    fn evict(scope: Scope, order: Order, count: usize) -> Vec<u16> {
        let mut keyspace = Keyspace::new(2);
        for n in 0..1000u16 {
            let deadline = (n % 2 == 1).then_some(UnixMillis(NOW.0 + 5000 - i64::from(n)));
            let mut entry = Entry::string(&n.to_be_bytes(), b"", deadline);
            entry.set_access(Access::idle_for(u64::from(n) * 1000, NOW));
            keyspace.insert(DbIndex(u32::from(n % 3 == 0)), Key::new(entry.key()).hash, entry);
        }
        let mut evictor = Evictor::default();
        let next = || {
            let (db, slot) =
                evictor.choose(&keyspace, Policy { scope, order, samples: 10 }, NOW)?;
            Some(u16::from_be_bytes(keyspace.remove(db, slot).key().try_into().unwrap()))
        };
        std::iter::from_fn(next).take(count).collect()
    }

    #[test]
    fn the_best_candidates_go_first() {
        for (scope, order) in [
            (Scope::AllKeys, Order::LeastUsed(Tracking::Recency)),
            (Scope::Volatile, Order::NearestDeadline),
        ] {
            let evicted = evict(scope, order, 100);
            assert!(evicted.iter().filter(|n| **n >= 500).count() >= 90, "{evicted:?}");
        }
    }

    #[test]
    fn volatile_policies_take_every_key_with_a_deadline_and_no_other() {
        for order in [Order::LeastUsed(Tracking::Recency), Order::NearestDeadline, Order::Random] {
            let evicted = evict(Scope::Volatile, order, 1000);
            assert_eq!(evicted.len(), 500);
            assert!(evicted.iter().all(|n| n % 2 == 1));
        }
    }
}
