//! How a command line asks for a sentinel.

use ochre_config::{Config, Invocation, parse_command_line};

fn config(line: &str) -> Config {
    let Ok(Invocation::Run(loaded)) = parse_command_line(line.split(' ').map(Into::into), [])
    else {
        panic!("{line} was refused");
    };
    loaded.config
}

#[test]
fn a_sentinel_has_its_own_default_port() {
    assert_eq!(config("--sentinel").port, 26379);
    assert_eq!(config("--sentinel --port 6379").port, 6379);
    assert_eq!(config("--sentinel-mode no").port, 6379);
}

#[test]
fn the_flag_with_words_is_a_directive_too() {
    let config = config("--sentinel monitor m db 1 2 --sentinel auth-pass m secret");
    assert!(config.sentinel_mode);
    let directives = config.sentinel.iter().map(|directive| directive.words.join(&b' '));
    assert_eq!(Vec::from_iter(directives), [&b"monitor m db 1 2"[..], b"auth-pass m secret"]);
    assert!(!format!("{config:?}").contains("secret"));
}
