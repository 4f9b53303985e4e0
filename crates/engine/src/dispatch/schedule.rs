//! Work that time makes due, and work that is done in slices between commands.

use std::time::Duration;

use ochre_persistence::Error;
use ochre_system::Moment;

use super::load::Load;
use crate::server::context::Turn;
use crate::server::{Mode, Server};
use crate::wiring::migration;
use crate::wiring::persistence::context;

/// Walking all clients is too much for every tick.
const INSPECT_CLIENTS_EVERY: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Schedule {
    next_tick: Moment,
    next_inspection: Moment,
    load: Load,
}

impl Schedule {
    pub(crate) fn begin_loading(&mut self, turn: &mut Turn<'_>) -> Result<(), Error> {
        self.load.begin(turn)
    }

    /// Runs after every turn, so it is cheap when nothing is due. Once the server has stopped, its
    /// files are final, and nothing is due any more.
    pub(crate) fn run_due(&mut self, turn: &mut Turn<'_>) -> Result<Duration, Error> {
        if turn.server.mode == Mode::Stopped {
            return Ok(Duration::ZERO);
        }
        crate::wiring::shutdown::take_deferred_signal(turn);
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
        super::blocked::time_out(turn);
        let Server { expiry, config, clock, persistence, .. } = &mut *turn.server;
        if let Some(spent) = expiry.run_slice(turn.db, config, clock, persistence.is_loading()) {
            turn.server.record_latency("expire-cycle", spent);
        }
        if turn.server.eviction.is_behind() {
            crate::wiring::eviction::make_room(turn);
        }
        let Server { defrag, config, clock, system, .. } = &mut *turn.server;
        if let Some(spent) = defrag.run_slice(turn.db, config, clock, system) {
            turn.server.record_latency("active-defrag-cycle", spent);
        }
        self.load.advance(Duration::ZERO, turn)?;
        let persistence = ochre_persistence::turn::run_slice(&mut context(turn.db, turn.server))?;
        let cluster = crate::wiring::cluster::run_slice(turn);
        let replication = crate::wiring::replication::run_slice(turn);
        let shutdown = crate::wiring::shutdown::run_slice(turn);
        if migration::resume_client(turn.server) {
            turn.end_unit();
            migration::conclude_unclaimed(turn);
        }
        let sentinel = crate::wiring::sentinel::run_slice(turn.server);
        if !turn.db.journal.is_empty() {
            crate::wiring::changes::publish(turn, None);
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
            server.defrag.next_slice(),
            persistence,
            sentinel,
            cluster,
            replication,
            shutdown,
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
        server.stats.tick(&server.system, now);
        crate::wiring::persistence::tick(turn.db, turn.server);
        crate::wiring::replication::tick(turn);
    }
}
