//! Real sentinels over model data nodes, on a faulty network and virtual time. A seed replays its
//! run exactly: `SENTINEL_SEEDS=7` or `SENTINEL_SEEDS=1-1000`.

mod data_node;
mod deployment;
mod network;
mod referee;
mod watcher;

use deployment::{Deployment, Shape};
use fastrand::Rng;

const SECOND: u64 = 1000;

fn seeds() -> std::ops::RangeInclusive<u64> {
    let text = std::env::var("SENTINEL_SEEDS").unwrap_or_else(|_| "1-300".into());
    let (first, last) = text.split_once('-').unwrap_or((&text, &text));
    first.parse().unwrap()..=last.parse().unwrap()
}

fn strike(world: &mut Deployment, random: &mut Rng) {
    let (node, watcher) = (random.usize(..world.nodes.len()), random.usize(..world.watchers.len()));
    let primary = world.primary_of(watcher).unwrap_or(node);
    match random.u8(..16) {
        0 | 1 => world.stop_node(primary),
        2 => world.stop_node(node),
        3 => (0..world.nodes.len()).for_each(|node| world.start_node(node)),
        4 => world.restart_empty(primary),
        5 => world.stop_watcher(watcher),
        6 => (0..world.watchers.len()).for_each(|watcher| world.start_watcher(watcher)),
        7 => {
            world.stop_watcher(watcher);
            world.start_watcher(watcher);
        }
        8 => world.network.partition(|_| random.bool()),
        9 => world.network.cut_at_random(random),
        10 => world.network.heal(),
        11 => world.network.degrade(random.f64() * 0.4, random.u64(1..400)),
        12 => world.watchers[watcher].disk_works ^= true,
        13 => world.reassign_address(watcher, random.usize(..world.watchers.len())),
        14 => world.watchers[watcher].write_time = random.u64(..3 * SECOND),
        _ if random.bool() => world.watchers[watcher].jump(random.i64(-5000..20_000)),
        _ => world.watchers[watcher].frozen_until = world.now() + random.u64(..6 * SECOND),
    }
}

#[test]
fn faults_never_break_an_election_and_healing_leaves_one_primary() {
    let mut elections = 0;
    for seed in seeds() {
        let mut random = Rng::with_seed(seed);
        let watchers = random.usize(2..=5);
        let (nodes, quorum) = (random.usize(2..=4), random.usize(1..=watchers / 2 + 1));
        let shape = Shape { nodes, watchers, quorum, uses_names: random.bool() };
        let mut world = Deployment::settled(seed, shape);
        for _ in 0..16 {
            strike(&mut world, &mut random);
            world.run_for(random.u64(..3 * SECOND));
        }
        world.heal();
        world.converge();
        elections += world.referee.elections();
    }
    println!("{elections} leaders were elected in {} runs", seeds().count());
    assert!(seeds().count() < 20 || elections > seeds().count() / 2, "the faults are too mild");
}

const USUAL: Shape = Shape { nodes: 3, watchers: 3, quorum: 2, uses_names: false };

#[test]
fn a_crash_is_failed_over_by_one_election_soon_after_the_verdict() {
    for seed in 1..=20 {
        let mut world = Deployment::settled(seed, Shape { uses_names: seed % 2 == 0, ..USUAL });
        world.stop_node(0);
        world.run_for(990);
        assert_eq!(world.agreed_primary(), Some(0), "seed {seed}");
        world.run_for(310);
        assert!(world.agreed_primary().is_some_and(|node| node != 0), "seed {seed}");
        assert_eq!(world.referee.elections(), 1);
    }
}

#[test]
fn a_minority_never_fails_over_whatever_its_quorum() {
    let mut world = Deployment::settled(1, Shape { watchers: 5, quorum: 1, ..USUAL });
    let minority = [world.watcher_host(0), world.watcher_host(1), 2];
    world.network.partition(|host| minority.contains(&host));
    world.run_for(60 * SECOND);
    assert!(world.referee.has_seen("+try-failover"));
    assert_eq!((world.referee.elections(), world.agreed_primary()), (0, Some(0)));
}

#[test]
fn a_sentinel_that_answers_at_two_addresses_has_one_vote() {
    let mut world = Deployment::settled(1, USUAL);
    world.reassign_address(1, 0);
    world.stop_watcher(2);
    world.stop_node(0);
    world.run_for(30 * SECOND);
    assert!(world.referee.has_seen("+sdown") && !world.referee.has_seen("+odown"));
}

#[test]
fn a_sentinel_that_moves_to_the_address_of_another_does_not_shrink_the_majority() {
    let mut world = Deployment::settled(1, USUAL);
    let (mover, now) = (world.watchers[1].sentinel.as_ref().unwrap().id(), world.now());
    let hello = format!("10.0.0.{},26379,{mover},0,m,10.0.0.0,6379,0", world.watcher_host(2));
    (1..3).for_each(|watcher| world.stop_watcher(watcher));
    world.run_for(SECOND);
    let sentinel = world.watchers[0].at(now + SECOND);
    sentinel.hear(hello.as_bytes());
    let others = sentinel.sentinels(b"m").unwrap();
    let address_of = |fields: &ochre_sentinel::Fields| fields.0[1].1.clone();
    assert!(others.len() == 2 && address_of(&others[0]) != address_of(&others[1]), "{others:?}");
}

#[test]
fn a_sentinel_that_missed_a_failover_does_not_undo_it_alone() {
    let mut world = Deployment::settled(1, USUAL);
    world.stop_watcher(0);
    world.stop_node(0);
    world.run_for(5 * SECOND);
    let new = world.primary_of(1).unwrap();
    (1..3).for_each(|watcher| world.stop_watcher(watcher));
    world.start_node(0);
    world.start_watcher(0);
    world.run_for(60 * SECOND);
    assert_eq!(world.nodes[new].upstream, None);
    world.heal();
    world.converge();
    assert_eq!(world.agreed_primary(), Some(new));
}

#[test]
fn two_failovers_that_were_ordered_in_one_epoch_end_with_one_primary() {
    for (first, second) in [(1, 2), (2, 1)] {
        let mut world = Deployment::settled(1, USUAL);
        let side = [world.watcher_host(0), first];
        world.stop_node(0);
        world.network.partition(|host| side.contains(&host));
        world.run_for(100);
        (0..2).for_each(|watcher| world.order_failover(watcher));
        world.run_for(20 * SECOND);
        assert_eq!((world.primary_of(0), world.primary_of(1)), (Some(first), Some(second)));
        world.heal();
        world.run_for(5 * SECOND);
        assert!(world.agreed_primary().is_some());
        world.converge();
    }
}

#[test]
fn nobody_is_elected_on_votes_that_are_not_on_disk() {
    let mut world = Deployment::settled(1, USUAL);
    world.watchers[1..].iter_mut().for_each(|watcher| watcher.disk_works = false);
    world.stop_node(0);
    world.run_for(30 * SECOND);
    assert_eq!(world.referee.elections(), 0);
    world.heal_disks();
    world.run_for(30 * SECOND);
    assert_eq!(world.referee.elections(), 1);
}

#[test]
fn slow_disks_delay_a_failover_and_make_no_healthy_server_look_down() {
    let mut world = Deployment::settled(1, USUAL);
    world.watchers.iter_mut().for_each(|watcher| watcher.write_time = 400);
    world.stop_node(0);
    world.run_for(30 * SECOND);
    assert!(world.agreed_primary().is_some_and(|node| node != 0));
    assert!(!world.referee.has_seen("-sdown") && !world.referee.has_seen("+tilt"));
}

#[test]
fn a_jump_of_the_clock_delays_a_failover_until_tilt_ends() {
    let mut world = Deployment::settled(1, USUAL);
    world.watchers.iter_mut().for_each(|watcher| watcher.jump(10_000));
    world.stop_node(0);
    world.run_for(watcher::TILT_PERIOD - 200);
    assert!(world.referee.has_seen("+tilt") && !world.referee.has_seen("+sdown"));
    world.run_for(2 * SECOND);
    assert_eq!(world.referee.elections(), 1);
}

#[test]
fn time_in_tilt_does_not_count_against_the_replicas() {
    let mut world = Deployment::settled(1, USUAL);
    world.stop_node(0);
    for _ in 0..10 {
        world.watchers.iter_mut().for_each(|watcher| watcher.jump(2500));
        world.run_for(watcher::TILT_PERIOD - SECOND);
    }
    world.run_for(5 * SECOND);
    assert!(world.agreed_primary().is_some_and(|node| node != 0));
}

#[test]
fn an_empty_replica_replaces_a_primary_with_data_only_on_an_order() {
    let mut world = Deployment::settled(1, Shape { nodes: 2, ..USUAL });
    world.run_for(10 * SECOND);
    world.stop_node(0);
    world.restart_empty(1);
    world.run_for(60 * SECOND);
    assert!(world.referee.has_seen("-failover-abort-no-good-slave"));
    assert_eq!(world.agreed_primary(), Some(0));
    world.order_failover(0);
    world.run_for(5 * SECOND);
    assert_eq!(world.agreed_primary(), Some(1));
}

#[test]
fn an_old_primary_that_has_yet_to_sync_comes_last_however_high_its_offset() {
    let mut world = Deployment::settled(1, USUAL);
    world.nodes[1].priority = 10;
    world.network.partition(|host| host == 0);
    world.run_for(5 * SECOND);
    assert_eq!(world.agreed_primary(), Some(1));
    world.nodes[0].data.offset += 1_000_000;
    world.network.heal();
    world.network.cut(0, 1);
    world.run_for(15 * SECOND);
    assert_eq!(world.nodes[0].upstream, Some(1));
    world.stop_node(1);
    world.run_for(5 * SECOND);
    assert_eq!(world.agreed_primary(), Some(2));
}

#[test]
fn a_replica_that_is_behind_what_the_primary_reloaded_does_not_depose_it() {
    let mut world = Deployment::settled(1, USUAL);
    world.stop_node(2);
    for _ in 0..2 {
        world.run_for(20 * SECOND);
        world.stop_node(0);
        world.start_node(0);
    }
    world.start_node(2);
    world.run_for(30 * SECOND);
    assert!(world.nodes[2].protects_data);
    assert_eq!((world.referee.elections(), world.agreed_primary()), (0, Some(0)));
}

#[test]
fn a_replica_is_chosen_by_recency_then_priority_then_offset() {
    type Arrangement = fn(&mut Deployment);
    let cases: [(Arrangement, usize); 5] = [
        (|world| world.nodes[2].priority = 10, 2),
        (|world| world.nodes[1].priority = 0, 2),
        (|world| world.network.partition(|host| host == 1), 2),
        (|world| world.network.partition(|host| host == 2), 1),
        (
            |world| {
                world.nodes[1].priority = 10;
                world.network.cut(0, 1);
                world.run_for(15 * SECOND);
            },
            2,
        ),
    ];
    for (case, (arrange, expected)) in cases.into_iter().enumerate() {
        let mut world = Deployment::settled(1, USUAL);
        arrange(&mut world);
        world.run_for(SECOND);
        world.stop_node(0);
        world.network.heal();
        world.run_for(5 * SECOND);
        assert_eq!(world.agreed_primary(), Some(expected), "case {case}");
    }
}

#[test]
fn a_primary_that_restarts_empty_is_replaced_by_a_replica_with_the_data() {
    let mut world = Deployment::settled(1, USUAL);
    let written = world.nodes[1].data.offset;
    world.restart_empty(0);
    world.converge();
    assert!(world.agreed_primary() != Some(0) && world.referee.has_seen("+data-loss"));
    assert!(world.nodes.iter().all(|node| node.data.offset >= written));
}

#[test]
fn a_replica_with_the_data_is_promoted_again_if_its_leader_dies() {
    let mut world = Deployment::settled(1, Shape { nodes: 2, ..USUAL });
    world.restart_empty(0);
    while world.nodes[1].upstream.is_some() && world.now() < 60 * SECOND {
        world.run_for(1);
    }
    let leader = world.referee.last_leader().unwrap();
    world.stop_watcher(leader);
    world.run_for(30 * SECOND);
    world.start_watcher(leader);
    world.converge();
    assert_eq!((world.referee.elections(), world.agreed_primary()), (2, Some(1)));
}

#[test]
fn a_replica_that_turns_up_late_with_old_data_does_not_depose_the_primary() {
    let mut world = Deployment::settled(1, Shape { nodes: 2, ..USUAL });
    world.stop_node(1);
    world.restart_empty(0);
    world.run_for(60 * SECOND);
    world.start_node(1);
    world.run_for(30 * SECOND);
    assert!(world.nodes[1].protects_data);
    assert_eq!((world.referee.elections(), world.agreed_primary()), (0, Some(0)));
}

#[test]
fn a_named_node_that_returns_at_a_new_address_is_the_same_node() {
    let mut world = Deployment::settled(1, Shape { uses_names: true, ..USUAL });
    world.stop_node(0);
    world.run_for(5 * SECOND);
    world.start_node(0);
    world.converge();
    let replicas = world.watchers[0].sentinel.as_ref().unwrap().replicas(b"m").unwrap();
    let names: Vec<_> = replicas.iter().map(|fields| &*fields.0[0].1).collect();
    assert!(names.len() == 2 && names.contains(&"node-0:6379"), "{names:?}");
}
