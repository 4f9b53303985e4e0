//! Connections to recent targets, kept for the next MIGRATE.

use std::time::Duration;

use ochre_config::Endpoint;

use super::transfer::Connection;
use crate::clock::Moment;

const MOST: usize = 64;
const KEPT_FOR: Duration = Duration::from_secs(10);

/// The longest unused comes first.
#[derive(Default)]
pub(super) struct Connections(Vec<(Endpoint, Connection, Moment)>);

impl Connections {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn take(&mut self, target: &Endpoint) -> Option<Connection> {
        let at = self.0.iter().position(|(endpoint, ..)| endpoint == target)?;
        Some(self.0.remove(at).1)
    }

    pub(super) fn keep(&mut self, target: Endpoint, connection: Connection, now: Moment) {
        if self.0.len() == MOST {
            self.0.remove(0);
        }
        self.0.push((target, connection, now));
    }

    pub(super) fn close_idle(&mut self, now: Moment) {
        self.0.retain(|(.., used)| now < *used + KEPT_FOR);
    }
}
