//! The manual and the example file agree with the table of settings.

use std::{env, fs};

use ochre_config::{Config, Invocation, parse_command_line, reference_tables};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

#[test]
fn the_reference_is_current() {
    let path = format!("{ROOT}/docs/configuration.md");
    let page = fs::read_to_string(&path).unwrap();
    let (introduction, _) = page.split_once("-->\n").unwrap();
    let current = format!("{introduction}-->\n\n{}", reference_tables());
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, &current).unwrap();
    }
    assert!(fs::read_to_string(&path).unwrap() == current, "stale: run again with UPDATE_DOCS=1");
}

#[test]
fn the_example_of_a_replica_protects_its_data() {
    let args = [format!("{ROOT}/config/replica.toml").into()];
    let Invocation::Run(loaded) = parse_command_line(args, []).unwrap() else { panic!() };
    assert_eq!(loaded.config.replicaof.unwrap().to_string(), "localhost:6379");
    assert!(loaded.config.replica_protect_data && loaded.warnings.is_empty());
}

#[test]
fn the_example_shows_the_defaults() {
    let args = [format!("{ROOT}/config/standalone.toml").into()];
    let Invocation::Run(loaded) = parse_command_line(args, []).unwrap() else { panic!() };
    assert_eq!(loaded.config, Config { dir: loaded.config.dir.clone(), ..Config::default() });
    assert!(loaded.warnings.is_empty());
}
