//! Joins a [`Campaign`] to libFuzzer. `fuzz/run` builds and starts it.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::{Corpus, fuzz_mutator, fuzz_target, fuzzer_mutate};
use ochre_fuzz::Campaign;

#[global_allocator]
static ALLOCATOR: ochre_storage::memory::Allocator = ochre_storage::memory::Allocator;
static CAMPAIGN: LazyLock<Campaign> = LazyLock::new(Campaign::from_environment);

fuzz_target!(init: LazyLock::force(&CAMPAIGN), |input: &[u8]| -> Corpus {
    if CAMPAIGN.passes(input) { Corpus::Keep } else { Corpus::Reject }
});

fuzz_mutator!(|buffer: &mut [u8], size: usize, most: usize, seed: u32| {
    CAMPAIGN
        .mutate(&mut buffer[..], size, seed)
        .unwrap_or_else(|| fuzzer_mutate(buffer, size, most))
});
