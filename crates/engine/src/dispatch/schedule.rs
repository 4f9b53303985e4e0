//! Work that time makes due, and work that is done in slices between commands.

use std::time::Duration;

use ochre_system::Moment;

use crate::context::Turn;
use crate::server::Mode;

/// Walking all clients is too much for every tick.
const INSPECT_CLIENTS_EVERY: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Schedule {
    next_tick: Moment,
    next_inspection: Moment,
}

impl Schedule {
    /// Runs after every turn, so it is cheap when nothing is due. Once the server has stopped, its
    /// files are final, and nothing is due any more.
    pub(crate) fn run_due(&mut self, turn: &mut Turn<'_>) -> Result<Duration, String> {
        if turn.server.mode == Mode::Stopped {
            return Ok(Duration::ZERO);
        }
        crate::persistence::take_deferred_signal(turn.db, turn.server);
        if turn.server.mode == Mode::Stopped {
            turn.finish();
            return Ok(Duration::ZERO);
        }
        let now = turn.server.clock.tick();
        if now >= self.next_tick {
            self.tick(turn, now);
        }
        let server = &mut *turn.server;
        if server.pause.ends_at().is_some_and(|end| end <= now) {
            server.pause.lift(&mut server.clients);
        }
        turn.begin_unit();
        crate::blocking::time_out(turn);
        crate::expiry::run_slice(turn);
        if turn.server.eviction.is_behind() {
            crate::eviction::make_room(turn);
        }
        let defrag = crate::defrag::run_slice(turn);
        let persistence = crate::persistence::run_slice(turn.db, turn.server)?;
        let cluster = crate::cluster::run_slice(turn);
        let replication = crate::replication::run_slice(turn);
        crate::migration::run_slice(turn);
        let sentinel = crate::sentinel::run_slice(turn.server);
        if !turn.db.journal.is_empty() {
            turn.publish_changes(None);
        }
        turn.end_unit();
        turn.finish();

        let server = &mut *turn.server;
        server.stats.executor.rest(server.clock.tick());
        let at_once = (server.eviction.is_behind() || !server.events.is_empty()).then_some(now);
        let deadlines = [
            server.blocking.next_timeout(),
            server.pause.ends_at(),
            server.expiry.next_slice(),
            at_once,
            defrag,
            persistence,
            sentinel,
            cluster,
            replication,
        ];
        Ok(deadlines.into_iter().flatten().fold(self.next_tick, Moment::min) - server.clock.now())
    }

    /// Runs `hz` times a second.
    fn tick(&mut self, turn: &mut Turn<'_>, now: Moment) {
        let server = &mut *turn.server;
        self.next_tick = now + Duration::from_secs(1) / server.config.hz;
        server.clock.follow_wall_clock();
        server.expiry.start_round(now);
        if now >= self.next_inspection {
            self.next_inspection = now + INSPECT_CLIENTS_EVERY;
            server.clients.inspect(&server.config, now);
        }
        crate::stats::tick(server);
        crate::persistence::tick(turn.db, turn.server);
        crate::replication::tick(turn);
    }
}
