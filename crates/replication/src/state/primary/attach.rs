//! SYNC and PSYNC: a client becomes a replica, and goes on from its position if it can.

use std::io;

use ochre_storage::memory::aside_bytes;
use ochre_system::ClientId;

use super::feed::Outbox;
use super::pipe::{CHUNK, Pipe, pipe};
use super::{Phase, Replica, Request};
use crate::state::archive::Archive;
use crate::state::fresh_id;
use crate::state::host::Node;
use crate::{Answer, Continuation, Offset, Position};

impl Node<'_> {
    /// Makes a link a replica's. All that it gets from now on comes from its outbox. `await_file`
    /// returns once the append-only file has the log so far.
    pub fn attach(
        self,
        id: ClientId,
        peer: &str,
        request: Request,
        await_file: impl FnOnce() + Send + 'static,
    ) {
        self.state.catch_up(self.db);
        let mut introduction = self.state.replicas.introductions.remove(&id).unwrap_or_default();
        let host = introduction.host.take().unwrap_or_else(|| {
            let (host, _port) = peer.rsplit_once(':').unwrap_or_default();
            host.trim_matches(['[', ']']).to_owned()
        });
        let address = format!("{host}:{}", introduction.port);
        let span = tracing::error_span!(parent: None, "sync", replica = %address, client = id.0);
        let mut replica = Replica {
            id,
            host,
            introduction,
            request,
            phase: Phase::Waiting,
            outbox: Outbox::default(),
            applied: Offset(0),
            synced: None,
            is_confirmed: false,
            attached_at: self.now,
            activity: (0, self.now),
            span,
        };
        if let Request::Psync(Some(position)) = request {
            match self.resume(&mut replica, position, await_file) {
                Ok(()) if replica.is_online() => replica.accept(&mut self.state.counters),
                Ok(()) => {}
                Err(error) => replica.refuse(&error, &mut self.state.counters),
            }
        } else {
            tracing::info!(parent: &replica.span, "The replica {replica} asks for a full sync");
            self.state.counters.full_syncs += 1;
        }
        let Self { state, db, config, now, .. } = self;
        if state.replicas.is_empty() {
            state.replicas.pinged_at = now;
        }
        // A replica that comes back may have left a dead link behind, and must not count twice. That
        // link is not closed, since replicas behind one NAT share a name too.
        for earlier in &mut state.replicas.attached {
            earlier.is_confirmed &= earlier.endpoint() != replica.endpoint();
        }
        state.replicas.attached.push(replica);
        if state.ledger.backlog().is_none() {
            state.amend(db, config, |state| state.ledger.start_counting(fresh_id(&state.system)));
        }
    }

    fn resume(
        &self,
        replica: &mut Replica,
        position: Position,
        await_file: impl FnOnce() + Send + 'static,
    ) -> io::Result<()> {
        let ledger = &self.state.ledger;
        match ledger.continuation(position).map_err(io::Error::other)? {
            Continuation::InBacklog => {
                (replica.outbox, replica.phase) = (position.offset.into(), Phase::Streaming)
            }
            Continuation::OlderUpTo(until) if self.db.log.keeps_trail() => {
                (replica.outbox, replica.phase) = (until.into(), Phase::Searching);
                replica.outbox.prelude =
                    Some(self.read_archive((position.offset, until), await_file)?);
            }
            Continuation::OlderUpTo(_) => {
                return Err(io::Error::other("it is further behind than the backlog"));
            }
        }
        let id = replica.introduction.takes_new_id.then_some(ledger.history().id);
        (replica.outbox.answer, replica.applied) = (Some(Answer::Continue(id)), position.offset);
        Ok(())
    }

    fn read_archive(
        &self,
        range: (Offset, Offset),
        await_file: impl FnOnce() + Send + 'static,
    ) -> io::Result<Pipe> {
        let (system, run) = (&self.state.system, self.state.run);
        let (archive, (inlet, pipe)) =
            (Archive::new(self.db, self.config, system.disk()), pipe(system));
        inlet.fill_in_background(move |inlet| {
            await_file();
            let mut chunk = Vec::new();
            archive.read(run, range, |bytes| {
                if chunk.len() >= CHUNK {
                    inlet.send(aside_bytes(std::mem::take(&mut chunk)))?;
                }
                chunk.extend_from_slice(bytes);
                Ok(())
            })?;
            inlet.send(aside_bytes(chunk))
        })?;
        Ok(pipe)
    }
}
