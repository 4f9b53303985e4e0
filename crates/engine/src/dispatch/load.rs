//! Runs the commands of an append-only file: at the start, in slices between which clients are told
//! LOADING, or for DEBUG LOADAOF, at once.

use std::sync::Arc;
use std::time::Duration;

use ochre_acl::Identity;
use ochre_commands::Origin;
use ochre_persistence::playback::{Cue, Player, Reload, Startup};
use ochre_persistence::{Error, load};
use ochre_protocol::{Reply, Requests};
use ochre_storage::DbIndex;

use super::replay::{Replay, Stop};
use crate::client::{Client, ClientId, Peer};
use crate::server::Server;
use crate::server::context::{Context, Turn};
use crate::wiring::persistence::{LastPlace, context};

/// The id under which Redis, too, runs the commands of its log.
const LOG_CLIENT: ClientId = ClientId(u64::MAX);

/// The append-only file that the server starts from, until all of it has run.
#[derive(Default)]
pub(super) struct Load(Option<Box<(Startup<LastPlace>, Runner)>>);

impl Load {
    /// Starts loading what is on disk.
    pub(super) fn begin(&mut self, turn: &mut Turn<'_>) -> Result<(), Error> {
        let startup = ochre_persistence::turn::open(&mut context(turn.db, turn.server))?;
        self.0 = startup.map(|startup| Box::new((startup, Runner::new(turn.server))));
        self.advance(load::QUICK, turn)
    }

    pub(super) fn advance(&mut self, patience: Duration, turn: &mut Turn<'_>) -> Result<(), Error> {
        let Some(mut load) = self.0.take() else { return Ok(()) };
        let (startup, runner) = &mut *load;
        if runner.play(&mut startup.player, patience, turn)? {
            return load.0.finish(&mut context(turn.db, turn.server));
        }
        self.0 = Some(load);
        Ok(())
    }
}

/// Loads the files while the executor waits. A failure leaves the data as it was.
pub(crate) fn reload_append_only(turn: &mut Turn<'_>) -> Result<(), Error> {
    let mut reload = Reload::begin(&mut context(turn.db, turn.server))?;
    let outcome = Runner::new(turn.server).play(&mut reload.player, Duration::MAX, turn);
    turn.db.journal.has_audience = turn.server.has_audience();
    reload.finish(&mut context(turn.db, turn.server), outcome.map(drop))
}

struct Runner {
    replay: Replay,
    client: Client,
}

impl Runner {
    fn new(server: &Server) -> Self {
        let (identity, now) = (Identity::unrestricted(), server.clock.now());
        let behavior = server.config.propagation_error_behavior;
        Self {
            replay: Replay::new(behavior),
            client: Client::new(LOG_CLIENT, Peer::default(), Arc::default(), identity, now),
        }
    }

    /// Plays for a slice, or for as long as `patience`. Returns whether the files have ended.
    fn play(
        &mut self,
        player: &mut Player<LastPlace>,
        patience: Duration,
        turn: &mut Turn<'_>,
    ) -> Result<bool, Error> {
        let started = turn.server.clock.tick();
        loop {
            match player.next(&mut context(turn.db, turn.server), started, patience)? {
                Cue::NewFile => self.client.db = DbIndex(0),
                Cue::Commands(requests, offsets) => {
                    self.run(&requests, &offsets, turn).map_err(|stop| player.failure(stop))?;
                }
                Cue::Pause => return Ok(false),
                Cue::End => return Ok(true),
            }
        }
    }

    fn run(
        &mut self,
        requests: &Requests,
        offsets: &[u64],
        turn: &mut Turn<'_>,
    ) -> Result<(), Stop> {
        let view = turn.db.view;
        turn.begin_unit();
        let Turn { db, server } = turn;
        db.view.db = self.client.db;
        db.log.set_muted(true);
        let (client, reply) = (&mut self.client, &mut Reply::default());
        let cx = &mut Context { db, reply, client, server, origin: Origin::Client };
        let outcome = (offsets.iter().enumerate())
            .try_for_each(|(index, offset)| self.replay.feed(cx, *offset, requests.command(index)));
        db.log.set_muted(false);
        db.view = view;
        outcome
    }
}
