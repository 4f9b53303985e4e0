//! The commands that need a client or a part of the server, a file or a folder for each family.

mod append_only;
mod client;
mod cluster;
mod config;
mod connection;
mod database;
mod debug;
mod function;
mod info;
#[cfg(test)]
mod manual;
mod memory;
mod migrate;
mod prelude;
mod pubsub;
mod replication;
mod save;
mod script;
pub(crate) mod sentinel;
mod transaction;

use ochre_commands::{CommandTable, Listed};
use ochre_config::Config;

use crate::parts::tracking;
use crate::server::handlers::{Action, Family};

/// The commands of a data node or of a sentinel, whichever `config` asks for.
pub fn command_table(config: &Config) -> Result<CommandTable, ochre_commands::BadRename> {
    CommandTable::new(registered(config).map(|(listed, _)| listed), config)
}

pub(crate) fn registered(config: &Config) -> impl Iterator<Item = (Listed, Action)> {
    let on_data = ochre_commands::families().flat_map(|it| Action::of_family(it, Action::OnData));
    let on_server = |family| Action::of_family(family, Action::OnServer);
    let is_sentinel = config.sentinel_mode;
    let of_sentinel = if is_sentinel { sentinel::FAMILIES } else { &[] };
    on_data
        .chain(
            ochre_acl::commands::FAMILIES
                .iter()
                .flat_map(|it| Action::of_family(it, Action::OnUsers)),
        )
        .chain(
            ochre_stats::commands::families().flat_map(|it| Action::of_family(it, Action::OnStats)),
        )
        .chain(
            tracking::commands::FAMILIES
                .iter()
                .flat_map(|it| Action::of_family(it, Action::OnTracking)),
        )
        .chain(families().flat_map(on_server))
        .filter(move |(listed, _)| !is_sentinel || sentinel::shares(listed.declaration.name))
        .chain(of_sentinel.iter().flat_map(on_server))
}

fn families() -> impl Iterator<Item = &'static Family> {
    [
        append_only::FAMILIES,
        client::FAMILIES,
        cluster::FAMILIES,
        config::FAMILIES,
        connection::FAMILIES,
        database::FAMILIES,
        debug::FAMILIES,
        function::FAMILIES,
        info::FAMILIES,
        memory::FAMILIES,
        migrate::FAMILIES,
        pubsub::FAMILIES,
        replication::FAMILIES,
        save::FAMILIES,
        script::FAMILIES,
        transaction::FAMILIES,
    ]
    .into_iter()
    .flatten()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_declared_once_and_documented() {
        let table = command_table(&Config::default()).unwrap();
        let names: Vec<_> = table.all().map(|command| command.name).collect();
        assert!(names.is_sorted_by(|a, b| a < b));
        for command in table.all() {
            assert_eq!(command.name, command.name.to_lowercase());
            assert!(
                command.summary.ends_with('.') && !command.since.is_empty(),
                "{}",
                command.name
            );
        }
    }
}
