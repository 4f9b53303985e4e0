//! One attempt to sync, as a job: dialling, the handshake and perhaps a snapshot.

use std::io::BufReader;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use ochre_config::Endpoint;
use ochre_stats::Report;
use ochre_storage::memory;
use ochre_system::{Dialer, Receiver, System};

use super::download::Download;
use super::news::{Failure, Messenger, News, Resync, Synced};
use super::wire::{Line, Signals, read_reply};
use crate::{Answer, Framing, Greeting, Handshake, Step};

/// Dropping it cancels the attempt.
pub(crate) struct Attempt {
    pub(crate) news: Receiver<News>,
    pub(crate) transfer: Option<Framing>,
    signals: Arc<Signals>,
}

impl Drop for Attempt {
    fn drop(&mut self) {
        self.signals.cancelled.store(true, Ordering::Relaxed);
    }
}

impl Attempt {
    pub(crate) fn start(plan: Plan, system: &System) -> Result<Self, Failure> {
        let ((sender, news), signals) = (system.channel(), Arc::<Signals>::default());
        let (messenger, shared) = (Messenger(sender, system.clone()), signals.clone());
        system.spawn("ochre-sync", move || {
            let outcome = plan.run(shared, &messenger);
            memory::publish();
            messenger.tell(News::Done(outcome.map(Box::new)));
        })?;
        Ok(Self { news, transfer: None, signals })
    }

    pub(crate) fn report(&self, report: &mut Report) {
        let Some(framing) = self.transfer else { return };
        let read = self.signals.bytes_read.load(Ordering::Relaxed);
        report.field("master_sync_read_bytes", read);
        if let Framing::Sized(size) = framing {
            report.field("master_sync_total_bytes", size);
            report.field("master_sync_left_bytes", size.saturating_sub(read));
        }
    }
}

pub(crate) struct Plan {
    pub(crate) primary: Endpoint,
    pub(crate) dialer: Dialer,
    pub(crate) timeout: Duration,
    pub(crate) greeting: Greeting,
    pub(crate) download: Download,
}

impl Plan {
    fn run(self, signals: Arc<Signals>, messenger: &Messenger) -> Result<Synced, Failure> {
        let Self { primary, dialer, timeout, greeting, download } = self;
        let mut input = BufReader::new(Line { wire: dialer(timeout)?, timeout, signals });
        let (mut handshake, mut request) = Handshake::begin(greeting);
        let answer = loop {
            if handshake.hands_over() && !messenger.ask(News::WouldHandOver)? {
                return Err("the failover is over".into());
            }
            input.get_mut().send(&request)?;
            match handshake.receive(&read_reply(&mut input)?)? {
                Step::Send(next) => request = next,
                Step::Done(answer) => break answer,
            }
        };
        let (resync, mut unread) = match answer {
            Answer::Continue(id) => (Resync::Partial(id), Vec::new()),
            Answer::Full(position) => {
                messenger.tell(News::Accepted);
                tracing::info!(
                    "Full sync with the primary {primary}, at {}:{}",
                    position.id,
                    position.offset
                );
                let (keyspace, mut loaded) = download.run(&mut input, messenger)?;
                let unread = std::mem::take(&mut loaded.surplus);
                (Resync::Full(position, Box::new((keyspace, loaded))), unread)
            }
        };
        unread.extend_from_slice(input.buffer());
        let run_id = handshake.run_id().map(Vec::from);
        Ok(Synced { primary, wire: input.into_inner().wire, unread, run_id, resync })
    }
}
