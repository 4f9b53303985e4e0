//! What the configuration asks of a sentinel.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use ochre_config::{Config, Origin};
use ochre_disk::Disk;
use ochre_sentinel::Plan;

/// The words after `sentinel`, and where they were given.
type Directive<'a> = (Vec<Vec<u8>>, &'a Origin);

/// Each starts with where the directive was given.
#[derive(Debug, thiserror::Error)]
pub enum BadPlan {
    #[error("{0}: {1}")]
    Directive(String, Box<dyn std::error::Error + Send + Sync>),
    #[error("{}: the script {} is missing or not executable; correct its path or mode", .0, .1.escape_ascii())]
    Script(String, Vec<u8>),
}

pub(crate) fn can_run(disk: &dyn Disk, path: &[u8]) -> bool {
    disk.is_executable(Path::new(OsStr::from_bytes(path)))
}

pub(crate) fn plan_of(config: &Config, disk: &dyn Disk) -> Result<Plan, BadPlan> {
    let logins = config.sentinel.iter().flat_map(|given| default_login(&given.words, config));
    let given = config.sentinel.iter().map(|it| (it.words.clone(), config.origins.of_item(it)));
    let directives: Vec<Directive<'_>> = logins.chain(given).collect();

    let mut plan =
        Plan::parse(directives.iter().map(|(words, _)| &words[..])).map_err(|error| {
            BadPlan::Directive(directives[error.directive].1.to_string(), error.into())
        })?;
    for (words, origin) in &directives {
        if let Some(path) = words.last().filter(|path| plan.scripts().any(|it| it == *path))
            && words[0].to_ascii_lowercase().ends_with(b"-script")
            && !can_run(disk, path)
        {
            return Err(BadPlan::Script(origin.to_string(), path.clone()));
        }
        if origin.is_environment() {
            plan.keep_off_disk(words);
        }
    }
    Ok(plan)
}

/// For a `monitor` directive, those that give its group `masteruser` and `masterauth`. Unlike a
/// directive, those settings can come from the environment with no quoting.
fn default_login<'a>(directive: &[Vec<u8>], config: &'a Config) -> Vec<Directive<'a>> {
    let [name, group, ..] = directive else { return Vec::new() };
    [
        ("auth-user", "masteruser", &config.masteruser),
        ("auth-pass", "masterauth", &config.masterauth),
    ]
    .into_iter()
    .filter(|(.., value)| name.eq_ignore_ascii_case(b"monitor") && !value.is_empty())
    .map(|(name, setting, value)| {
        (vec![name.into(), group.clone(), value.clone()], config.origins.of(setting))
    })
    .collect()
}
