//! Connections to recent targets, kept for the next MIGRATE.

use std::time::Duration;

use ochre_config::{Config, Endpoint};
use ochre_system::Moment;

use super::transfer::Connection;

const MOST: usize = 64;
const KEPT_FOR: Duration = Duration::from_secs(10);

/// A target, and the settings with which it is dialled. A connection does not outlast those.
#[derive(PartialEq, Eq)]
pub(super) struct Route {
    pub(super) target: Endpoint,
    pub(super) uses_tls: bool,
    source: String,
}

impl Route {
    pub(super) fn to(target: Endpoint, config: &Config) -> Self {
        Self { target, uses_tls: config.tls_cluster, source: config.bind_source_addr.clone() }
    }
}

/// The longest unused comes first.
#[derive(Default)]
pub(super) struct Connections(Vec<(Route, Connection, Moment)>);

impl Connections {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn take(&mut self, route: &Route) -> Option<Connection> {
        let at = self.0.iter().position(|(kept, ..)| kept == route)?;
        Some(self.0.remove(at).1)
    }

    pub(super) fn keep(&mut self, route: Route, connection: Connection, now: Moment) {
        if self.0.len() == MOST {
            self.0.remove(0);
        }
        self.0.push((route, connection, now));
    }

    pub(super) fn close_idle(&mut self, now: Moment) {
        self.0.retain(|(.., used)| now < *used + KEPT_FOR);
    }
}
