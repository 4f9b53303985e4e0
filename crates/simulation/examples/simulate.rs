//! Runs a range of seeds on every core, or one seed with its trace. It is an example only so that a
//! build of the workspace leaves it out.

use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::process::ExitCode;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use ochre_simulation::{Shape, run};

const USAGE: &str = "usage: simulate [SEED | FIRST-LAST]";

fn main() -> ExitCode {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let seeds = match &arguments[..] {
        [] => Some(1..=2000),
        [seeds] => parse(seeds),
        _ => None,
    };
    match seeds {
        Some(seeds) if seeds.start() == seeds.end() => replay(*seeds.start()),
        Some(seeds) => search(seeds),
        None => {
            eprintln!("{USAGE}");
            ExitCode::from(2)
        }
    }
}

fn parse(seeds: &str) -> Option<RangeInclusive<u64>> {
    let (first, last) = seeds.split_once('-').unwrap_or((seeds, seeds));
    Some(first.parse().ok()?..=last.parse().ok()?).filter(|seeds| !seeds.is_empty())
}

fn replay(seed: u64) -> ExitCode {
    let trace = run(seed);
    // The reader may be `head`.
    _ = writeln!(io::stdout(), "{}", trace.lines.join("\n"));
    u8::from(trace.failure.is_some()).into()
}

fn search(seeds: RangeInclusive<u64>) -> ExitCode {
    let count = seeds.clone().count();
    let (seeds, failures) = (Mutex::new(seeds), AtomicUsize::new(0));
    let next = || seeds.lock().ok()?.next();
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some(seed) = next() {
                    if let Some(failure) = run(seed).failure {
                        println!("seed {seed} ({:?}): {failure}", Shape::of(seed));
                        failures.fetch_add(1, Ordering::Relaxed);
                    }
                }
            });
        }
    });
    let failures = failures.into_inner();
    println!("{failures} of {count} seeds failed. `make simulate ARGS=SEED` prints a trace.");
    u8::from(failures > 0).into()
}
