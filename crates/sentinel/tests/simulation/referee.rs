//! Checks the rules of elections from outside, by the votes and hellos that cross the network.

use std::collections::{BTreeMap, BTreeSet};

use ochre_sentinel::Event;

#[derive(Default)]
pub(crate) struct Referee {
    seed: u64,
    sentinels: usize,
    /// By voter and epoch.
    votes: BTreeMap<(usize, i64), String>,
    /// The id and the epoch of each sentinel's latest candidacy.
    candidacies: BTreeMap<usize, (String, i64)>,
    leaders: BTreeMap<i64, usize>,
    /// The primary that each config epoch stands for.
    primaries: BTreeMap<i64, String>,
    /// The config epoch that each sentinel has announced last.
    announced: BTreeMap<usize, i64>,
    /// An operator has ordered a failover, which needs no majority and so may share its epoch.
    has_orders: bool,
    log: Vec<(u64, usize, Event)>,
    names: BTreeSet<&'static str>,
}

impl Referee {
    pub(crate) fn new(seed: u64, sentinels: usize) -> Self {
        Self { seed, sentinels, ..Self::default() }
    }

    pub(crate) fn elections(&self) -> usize {
        self.leaders.len()
    }

    pub(crate) fn last_leader(&self) -> Option<usize> {
        self.leaders.values().next_back().copied()
    }

    pub(crate) fn has_seen(&self, name: &str) -> bool {
        self.names.contains(name)
    }

    #[track_caller]
    pub(crate) fn require(&self, holds: bool, rule: &str) {
        if !holds {
            for (time, sentinel, Event { name, text, .. }) in &self.log {
                eprintln!("{time:>7} sentinel {sentinel}: {name} {text}");
            }
            panic!("seed {}: {rule}", self.seed);
        }
    }

    pub(crate) fn vote_told(&mut self, voter: usize, leader: String, epoch: i64, saved: i64) {
        self.require(saved >= epoch, "a vote is on disk before it is told");
        let is_first_choice = *self.votes.entry((voter, epoch)).or_insert(leader.clone()) == leader;
        self.require(is_first_choice, "a sentinel votes once in an epoch");
    }

    pub(crate) fn allow_orders(&mut self) {
        self.has_orders = true;
    }

    /// A sentinel may forget the configuration that it could not save, and no other.
    pub(crate) fn restarted(&mut self, sentinel: usize, saved_config_epoch: i64) {
        self.announced.insert(sentinel, saved_config_epoch);
    }

    pub(crate) fn hello_sent(&mut self, by: usize, hello: &str) {
        let fields: Vec<_> = hello.split(',').collect();
        let (primary, epoch) = (fields[5], fields[7].parse().unwrap());
        let last = self.announced.insert(by, epoch);
        self.require(last <= Some(epoch), "a config epoch never goes back");
        let is_elected = epoch == 0 || self.leaders.contains_key(&epoch);
        let is_only = self.primaries.entry(epoch).or_insert_with(|| primary.into()) == primary;
        self.require(is_elected || self.has_orders, "a config epoch comes from an election");
        self.require(is_only || self.has_orders, "a config epoch stands for one primary");
    }

    /// `saved` has the sender's current epoch and config epoch.
    pub(crate) fn epochs_told(&self, hello: &str, saved: [i64; 2]) {
        let fields: Vec<_> = hello.split(',').collect();
        let told: [i64; 2] = [3, 7].map(|at| fields[at].parse().unwrap());
        let is_saved = told[0] <= saved[0] && told[1] <= saved[1];
        self.require(is_saved, "an epoch is on a working disk before it is told");
    }

    pub(crate) fn promotion_ordered(&self, by: usize) {
        let epoch = self.candidacies.get(&by).map(|(_, epoch)| epoch);
        let leader = epoch.and_then(|epoch| self.leaders.get(epoch));
        self.require(leader == Some(&by) || self.has_orders, "only a leader promotes a replica");
    }

    pub(crate) fn event(&mut self, now: u64, sentinel: usize, saved_vote: i64, event: Event) {
        let follows_try = self.log.last().is_some_and(|(.., last)| last.name == "+try-failover");
        self.log.push((now, sentinel, event.clone()));
        self.names.insert(event.name);
        if event.name == "+vote-for-leader" && follows_try {
            let (id, epoch) = event.text.split_once(' ').unwrap();
            self.candidacies.insert(sentinel, (id.into(), epoch.parse().unwrap()));
        } else if event.name == "+elected-leader" && !self.has_orders {
            let (id, epoch) = self.candidacies[&sentinel].clone();
            self.vote_told(sentinel, id.clone(), epoch, saved_vote);
            let chose_it = |voter: &usize| self.votes.get(&(*voter, epoch)) == Some(&id);
            let support = (0..self.sentinels).filter(chose_it).count();
            self.require(support > self.sentinels / 2, "a leader has a majority");
            let earlier = self.leaders.insert(epoch, sentinel);
            self.require(earlier.is_none(), "an epoch has one leader");
        }
    }
}
