//! CONFIG. The settings themselves are declared in `ochre_config`.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::time::Duration;

use ochre_commands::{Flags, glob};
use ochre_config::{Access, Setting};

use super::prelude::*;
use crate::wiring::settings;

const FLAGS: Flags = flags![ADMIN | NOSCRIPT | LOADING | STALE];
const ON_ALL_NODES: &[&str] = &["request_policy:all_nodes", "response_policy:all_succeeded"];

pub(super) const FAMILIES: &[Family] =
    &[Family { group: "server", categories: categories![], commands: COMMANDS }];

const COMMANDS: &[Command] = &[
    Command::container("config").doc("2.0.0", "", "Reads and changes settings."),
    Command::help("config|help", "5.0.0"),
    Command::new("config|get", -3, FLAGS, get).doc(
        "2.0.0",
        "pattern [pattern ...]",
        "Returns the settings that match.",
    ),
    Command::new("config|set", -4, FLAGS, set).secrets(is_secret).tips(ON_ALL_NODES).doc(
        "2.0.0",
        "name value [name value ...]",
        "Changes settings: all of them, or none.",
    ),
    Command::new("config|rewrite", 2, FLAGS, rewrite).tips(ON_ALL_NODES).doc(
        "2.8.0",
        "",
        "Writes the running settings to the configuration file.",
    ),
    Command::new("config|resetstat", 2, FLAGS, resetstat).tips(ON_ALL_NODES).doc(
        "2.0.0",
        "",
        "Sets the counters of INFO back to zero.",
    ),
];

fn find(name: &[u8]) -> Option<&'static Setting> {
    Setting::find(name).filter(|setting| setting.access() != Access::StartOnly)
}

/// A name is answered as it was spelled, and a pattern with every name and alias that it matches.
fn matching(pattern: &[u8]) -> Vec<(&[u8], &'static Setting)> {
    if !pattern.iter().any(|byte| b"*?[".contains(byte)) {
        return Vec::from_iter(find(pattern).map(|setting| (pattern, setting)));
    }
    Setting::all()
        .filter(|setting| !matches!(setting.access(), Access::Hidden | Access::StartOnly))
        .flat_map(|setting| setting.names().iter().map(move |name| (name.as_bytes(), setting)))
        .filter(|(name, _)| glob::matches_any_case(pattern, name))
        .collect()
}

fn get(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let mut seen = BTreeSet::new();
    let found: Vec<_> = args
        .flat_map(matching)
        .filter(|(name, _)| seen.insert(name.to_ascii_lowercase()))
        .collect();
    cx.reply.map(found.len());
    for (name, setting) in found {
        cx.reply.bulk(name);
        cx.reply.bulk(setting.get(&cx.server.config));
    }
    Ok(())
}

/// The value for a name that is unknown may be a password too, under a misspelled name.
fn is_secret(args: RawArgs<'_>, index: usize) -> bool {
    let is_plain = |name| find(name).is_some_and(|setting| setting.access() != Access::Sensitive);
    index > 2 && !index.is_multiple_of(2) && !args.get(index - 1).is_some_and(is_plain)
}

fn failure(name: &[u8], reason: impl Display) -> Error {
    Error::quoting(
        "CONFIG SET failed (possibly related to argument '",
        name,
        &format!("') - {reason}"),
    )
}

fn set(cx: &mut Context<'_>, args: &mut Args<'_>) -> Result {
    let changes = permitted_changes(cx, args)?;
    let mut config = cx.server.config.clone();
    for (setting, value) in &changes {
        setting
            .set(&mut config, value)
            .map_err(|reason| failure(setting.name().as_bytes(), reason))?;
    }
    if changes.iter().any(|(setting, _)| setting.name().starts_with("tls-")) {
        cx.server.host.expire_certificates();
    }
    settings::apply(cx.db, cx.server, config).map_err(|reason| {
        let (culprit, _) =
            changes.iter().find(|(setting, _)| reaches_outside(setting)).unwrap_or(&changes[0]);
        failure(culprit.name().as_bytes(), reason)
    })?;
    for (setting, _) in changes.iter().filter(|(setting, _)| !setting.has_effect()) {
        tracing::warn!("CONFIG SET {}: this directive has no effect in Ochre", setting.name());
    }
    cx.reply.ok();
    Ok(())
}

/// Whether applying a valid value can still fail, for want of a socket or a file.
fn reaches_outside(setting: &Setting) -> bool {
    let name = setting.name();
    name.starts_with("tls-")
        || name.starts_with("bind")
        || matches!(name, "port" | "http-port" | "dir" | "appendonly" | "maxclients")
}

fn permitted_changes<'a>(
    cx: &Context<'_>,
    args: &mut Args<'a>,
) -> Result<Vec<(&'static Setting, &'a [u8])>> {
    if !args.len().is_multiple_of(2) {
        return Err(Error::Syntax);
    }
    let may_unprotect = cx.server.config.enable_protected_configs.admits(cx.client.peer.is_local);
    let mut changes: Vec<(&Setting, _)> = Vec::new();
    while let Some(name) = args.next() {
        let setting = find(name).ok_or_else(|| {
            Error::quoting("Unknown option or number of arguments for CONFIG SET - '", name, "'")
        })?;
        match setting.access() {
            Access::Immutable => return Err(failure(name, "can't set immutable config")),
            Access::Protected if !may_unprotect => {
                return Err(failure(name, "can't set protected config"));
            }
            Access::Protected if cx.server.persistence.is_loading() => {
                return Err(Error::coded("LOADING Redis is loading the dataset in memory"));
            }
            _ if changes.iter().any(|(earlier, _)| earlier.name() == setting.name()) => {
                return Err(failure(name, "duplicate parameter"));
            }
            _ => changes.push((setting, args.bytes()?)),
        }
    }
    Ok(changes)
}

fn rewrite(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.server.replication.role_file.rewrite(&cx.server.config);
    cx.server.acl.update_declarations(&mut cx.server.config);
    cx.server.config.review_origins();
    let path = cx
        .server
        .config_file
        .as_ref()
        .ok_or(Error::Message("The server is running without a config file"))?;
    let text = ochre_config::rewritten(&cx.server.config, path).map_err(|error| error.to_string());
    let replace = |text: Vec<u8>| {
        cx.server
            .system
            .disk()
            .replace_edited(path, &text)
            .map_err(|error| format!("{}: {error}", path.display()))
    };
    text.and_then(replace).map_err(|error| {
        tracing::warn!(
            %error,
            path = %path.display(),
            "CONFIG REWRITE failed; the file and its folder must be writable"
        );
        Error::message(format!("Rewriting config file: {error}"))
    })?;
    tracing::info!(path = %path.display(), "Rewrote the configuration file");
    cx.reply.ok();
    Ok(())
}

fn resetstat(cx: &mut Context<'_>, _: &mut Args<'_>) -> Result {
    cx.server.stats.reset();
    cx.server.acl.log.reset_counts();
    cx.server.expiry.time_spent = Duration::ZERO;
    cx.server.defrag.reset_stats();
    cx.server.scripts.evicted = 0;
    cx.db.counters = Default::default();
    cx.db.reclaimer.reset_stats();
    cx.server.persistence.reset_stats();
    cx.server.replication.reset_stats();
    cx.server.cluster.iter_mut().for_each(|cluster| cluster.reset_stats());
    cx.reply.ok();
    Ok(())
}
