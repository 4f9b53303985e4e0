//! SYNC and PSYNC: a client becomes a replica, and goes on from its position if it can.

use std::io;

use ochre_dataset::Dataset;
use ochre_replication::{Answer, Continuation, Offset, Position};
use ochre_storage::memory::aside_bytes;

use super::feed::Outbox;
use super::pipe::{CHUNK, Pipe, pipe};
use super::{Phase, Replica, Request};
use crate::client::{ReplyMode, Role};
use crate::context::Context;
use crate::replication::{Archive, amend, fresh_id, settle};
use crate::server::Server;

/// Makes the running client a replica. All that it gets from now on comes from its outbox.
pub(crate) fn attach(cx: &mut Context<'_>, request: Request) {
    settle(cx.db, cx.server);
    let (id, now) = (cx.client.id, cx.server.clock.now());
    (cx.client.role, cx.client.reply_mode) = (Role::Replica, ReplyMode::Off);
    let mut introduction =
        cx.server.replication.replicas.introductions.remove(&id).unwrap_or_default();
    let host = introduction.host.take().unwrap_or_else(|| {
        let (host, _port) = cx.client.peer.address.rsplit_once(':').unwrap_or_default();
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
        attached_at: now,
        activity: (0, now),
        span,
    };
    if let Request::Psync(Some(position)) = request {
        match resume(&mut replica, position, cx.db, cx.server) {
            Ok(()) if replica.is_online() => replica.accept(&mut cx.server.replication.counters),
            Ok(()) => {}
            Err(error) => replica.refuse(&error, &mut cx.server.replication.counters),
        }
    } else {
        tracing::info!(parent: &replica.span, "The replica {replica} asks for a full sync");
        cx.server.replication.counters.full_syncs += 1;
    }
    let state = &mut cx.server.replication;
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
        amend(cx.db, cx.server, |state| state.ledger.start_counting(fresh_id(&state.system)));
    }
}

fn resume(
    replica: &mut Replica,
    position: Position,
    db: &Dataset,
    server: &Server,
) -> io::Result<()> {
    let ledger = &server.replication.ledger;
    match ledger.continuation(position).map_err(io::Error::other)? {
        Continuation::InBacklog => {
            (replica.outbox, replica.phase) = (position.offset.into(), Phase::Streaming)
        }
        Continuation::OlderUpTo(until) if db.log.keeps_trail() => {
            (replica.outbox, replica.phase) = (until.into(), Phase::Searching);
            replica.outbox.prelude = Some(read_archive((position.offset, until), db, server)?);
        }
        Continuation::OlderUpTo(_) => {
            return Err(io::Error::other("it is further behind than the backlog"));
        }
    }
    let id = replica.introduction.takes_new_id.then_some(ledger.history().id);
    (replica.outbox.answer, replica.applied) = (Some(Answer::Continue(id)), position.offset);
    Ok(())
}

fn read_archive(range: (Offset, Offset), db: &Dataset, server: &Server) -> io::Result<Pipe> {
    let (archive, run) =
        (Archive::new(db, &server.config, server.system.disk()), server.replication.run);
    let (inlet, pipe) = pipe(&server.system);
    let written = server.persistence.aof.receipt();
    inlet.fill_in_background(move |inlet| {
        _ = written.map(|receipt| receipt.recv());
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
