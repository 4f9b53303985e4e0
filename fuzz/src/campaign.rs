//! One run of one target: its seeds, its dictionary, and what it finds.

use std::collections::BTreeSet;
use std::panic::{self, PanicHookInfo};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::{env, fs};

use crate::grammar::EDGE_NUMBERS;
use crate::targets::{TARGETS, Target};

/// The input that is running, for a panic on any thread to save.
static INPUT: Mutex<Vec<u8>> = Mutex::new(Vec::new());

pub struct Campaign {
    target: &'static Target,
}

impl Campaign {
    /// `FUZZ_TARGET` names the target. With a folder in `FUZZ_WORK`, the seeds and the dictionary are
    /// written there, and a panic is saved there and does not end the run.
    pub fn from_environment() -> Self {
        let name = env::var("FUZZ_TARGET").unwrap_or_default();
        let target = TARGETS.iter().find(|it| it.name == name).expect("a target in FUZZ_TARGET");
        if let Some(work) = env::var_os("FUZZ_WORK").map(PathBuf::from) {
            write_seeds(target, &work).expect("a writable FUZZ_WORK");
            panic::set_hook(Box::new(move |panic| save_finding(panic, &work)));
        }
        Self { target }
    }

    pub fn passes(&self, input: &[u8]) -> bool {
        input.clone_into(&mut INPUT.lock().unwrap());
        panic::catch_unwind(|| (self.target.check)(input)).is_ok()
    }

    /// Changes the input in `buffer[..size]` and gives its new size, or leaves that to libFuzzer.
    pub fn mutate(&self, buffer: &mut [u8], size: usize, seed: u32) -> Option<usize> {
        let changed =
            self.target.mutate?(&buffer[..size], &mut fastrand::Rng::with_seed(seed.into()))?;
        buffer.get_mut(..changed.len())?.copy_from_slice(&changed);
        Some(changed.len())
    }
}

/// The dictionary has every word of the seeds, and so the names of all commands or settings.
fn write_seeds(target: &Target, work: &Path) -> std::io::Result<()> {
    let mut words: BTreeSet<Vec<u8>> = EDGE_NUMBERS.split_whitespace().map(Vec::from).collect();
    for (number, seed) in (target.seeds)().enumerate() {
        let found = seed.split(|byte| !byte.is_ascii_alphabetic() && !b"_-".contains(byte));
        words.extend(found.filter(|word| (3..48).contains(&word.len())).map(Vec::from));
        fs::write(work.join(format!("corpus/seed-{number}")), seed)?;
    }
    let lines: String = words.iter().map(|word| format!("\"{}\"\n", word.escape_ascii())).collect();
    fs::write(work.join("dictionary"), lines)
}

/// Keeps the shortest input for each place and start of a message.
fn save_finding(panic: &PanicHookInfo<'_>, work: &Path) {
    let place = panic.location().map(|at| format!("{}:{}", at.file(), at.line()));
    let message = panic.payload_as_str().unwrap_or_default();
    let gist: String = message.chars().take_while(|it| *it != ':').take(40).collect();
    let name = format!("{}-{}", place.unwrap_or_default(), gist.replace(char::is_numeric, ""));
    let path = work.join("findings").join(name.replace(|it: char| !it.is_alphanumeric(), "-"));
    let input = INPUT.lock().unwrap();
    if fs::metadata(&path).ok().is_none_or(|saved| saved.len() > input.len() as u64) {
        eprintln!("{panic}\nsaved as {}", path.display());
        fs::write(path, &*input).expect("a writable FUZZ_WORK");
    }
}
