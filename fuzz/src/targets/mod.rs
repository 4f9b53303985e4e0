//! The targets. Each file opens with what its input is, and what must hold for it.

mod aof;
mod bus;
mod commands;
mod config;
mod lua;
mod rdb;
mod resp;
mod restore;

type Seeds = Box<dyn Iterator<Item = Vec<u8>>>;
type Mutator = fn(&[u8], &mut fastrand::Rng) -> Option<Vec<u8>>;

pub(crate) struct Target {
    pub(crate) name: &'static str,
    pub(crate) check: fn(&[u8]),
    pub(crate) seeds: fn() -> Seeds,
    pub(crate) mutate: Option<Mutator>,
}

pub(crate) const TARGETS: &[Target] = &[
    aof::TARGET,
    bus::TARGET,
    commands::TARGET,
    config::TARGET,
    lua::TARGET,
    rdb::TARGET,
    resp::TARGET,
    restore::TARGET,
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_target_passes_its_first_seeds() {
        for target in TARGETS {
            let passed = (target.seeds)().take(5).inspect(|seed| (target.check)(seed)).count();
            assert_eq!(passed, 5, "{}", target.name);
        }
    }

    #[test]
    #[should_panic(expected = "the log gives other data")]
    fn a_write_that_misses_the_log_is_a_finding() {
        let script = r#"> EVAL "redis['set' .. '_repl'](0) redis.call('set', 'a', 1)" 0"#;
        (commands::TARGET.check)(format!("{script:64}").as_bytes());
    }
}
