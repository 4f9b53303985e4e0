//! Runs the commands of blocked clients again, or ends their waits.

use ochre_commands::{Error, Flags, Need, Origin, RawArgs, Resolved};
use ochre_dataset::Dataset;
use ochre_storage::{DbIndex, Entry, Key};

use crate::client::{ClientId, State};
use crate::parts::blocking::{Interruption, Ready};
use crate::server::context::{Context, GiveUp, Turn};

/// Serves waiters until no key is ready. Serving one may make more keys ready.
pub(super) fn serve_ready(turn: &mut Turn<'_>) {
    while let Some(ready) = turn.server.blocking.next_ready() {
        match ready {
            Ready::Key(db, key) => serve_key(turn, db, &key),
            Ready::Retry(id) => run_again(turn, id),
            Ready::Interrupted(id, how) => interrupt(turn, id, how),
        }
    }
}

fn serve_key(turn: &mut Turn<'_>, db: DbIndex, name: &[u8]) {
    let key = Key::new(name);
    let is_met =
        |dataset: &Dataset, need: &Need| need.is_met_by(dataset.peek_in(db, key).map(Entry::value));
    let mut round = turn.server.blocking.start_round(db, name, |need| is_met(turn.db, need));
    while let Some(id) =
        turn.server.blocking.next_in_round(&mut round, db, name, |need| is_met(turn.db, need))
    {
        run_again(turn, id);
    }
}

fn run_again(turn: &mut Turn<'_>, id: ClientId) {
    resume(turn, id, |cx, command, args, _| {
        let waits_for_keys = command.flags.contains(Flags::BLOCKING);
        if waits_for_keys && crate::wiring::migration::holds(cx.server, command, args) {
            cx.client.state = State::Blocked;
            return cx.server.migration.retry_later(id);
        }
        // The user may have lost the right to the key while the client waited, or the node its slot.
        let routed = if waits_for_keys { cx.route_again(command, args) } else { Ok(()) };
        match crate::wiring::access::authorize(cx, command, args).and(routed) {
            Ok(()) => cx.call(command, args, None),
            Err(error) => {
                cx.server.stats.record_rejection(command.id);
                cx.reply_error(&error, Some(&command));
            }
        }
    });
}

fn interrupt(turn: &mut Turn<'_>, id: ClientId, how: Interruption) {
    resume(turn, id, |cx, command, args, give_up| {
        match how {
            Interruption::Timeout => give_up(cx),
            Interruption::Error => {
                cx.reply_error(&Error::coded("UNBLOCKED client unblocked via CLIENT UNBLOCK"), None)
            }
        }
        cx.record_call(command, args, 0, how == Interruption::Error);
    });
}

/// Lets `answer` reply for a blocked client. Unless that blocks it again, its batch goes on.
fn resume(
    turn: &mut Turn<'_>,
    id: ClientId,
    answer: impl FnOnce(&mut Context<'_>, Resolved, RawArgs<'_>, GiveUp),
) {
    let Some((command, args, give_up)) = turn.server.blocking.take_request(id) else { return };
    let finished = turn.with_client(id, Origin::Retry, |cx| {
        if cx.client.state == State::Blocked {
            let (start, reply_start, changes) = (cx.reply.defer(), cx.reply.len(), cx.db.changes());
            cx.client.state = State::Ready;
            answer(cx, command, args.as_args(), give_up);
            cx.apply_reply_mode(Some(command), start);
            cx.commit_write(reply_start, changes);
        }
        cx.client.state != State::Blocked
    });
    let server = &mut *turn.server;
    if finished == Some(true) {
        server.blocking.remove(id);
        server.clients.resume(id);
    } else {
        server.blocking.wait_on(id, args);
    }
}

pub(super) fn time_out(turn: &mut Turn<'_>) {
    let now = turn.server.clock.now();
    while let Some(id) = turn.server.blocking.next_timed_out(now) {
        interrupt(turn, id, Interruption::Timeout);
    }
}
