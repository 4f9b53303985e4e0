//! A few seeds of each shape. `make simulate` runs many more.

use ochre_simulation::run;

fn passing_trace(seed: u64) -> Vec<String> {
    let trace = run(seed);
    if let Some(failure) = trace.failure {
        panic!("{failure}\n`make simulate ARGS={seed}` prints the trace");
    }
    trace.lines
}

#[test]
fn deployments_keep_their_data_through_faults() {
    let lines = Vec::from_iter((4..=9).flat_map(passing_trace));
    for event in ["Full sync with", "Partial resync with", "+switch-master", "FAULT PowerCut"] {
        assert!(lines.iter().any(|line| line.contains(event)), "no run came to {event:?}");
    }
}

#[test]
fn a_seed_replays_exactly_whatever_ran_before() {
    let first = [1, 2, 3].map(|seed| (seed, passing_trace(seed)));
    for (seed, trace) in first.into_iter().rev() {
        let again = passing_trace(seed);
        trace.iter().zip(&again).for_each(|(line, same)| assert_eq!(line, same, "seed {seed}"));
        assert_eq!(trace.len(), again.len(), "seed {seed}");
    }
}

#[test]
fn a_replica_catches_up_on_more_than_its_output_limit() {
    assert!(passing_trace(201).iter().any(|line| line.contains("out of the append-only file")));
}
