//! A queue of bytes on disk, for the writes that pile up while a replica syncs. It is a ring in a
//! file without a name, so it has a fixed bound and leaves nothing behind.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;

use bytes::Bytes;
use ochre_disk::{FileCursor, SharedFile};
use ochre_storage::memory::aside_bytes;
use ochre_system::{Receiver, Sender, System};

const READ_SIZE: u64 = 2 << 20;
/// The most that may wait in memory for the disk.
const MAX_UNWRITTEN: u64 = 64 << 20;

enum Order {
    Write(Bytes),
    Read(usize),
}

pub(crate) struct Spool {
    orders: Sender<Order>,
    results: Receiver<io::Result<Bytes>>,
    capacity: u64,
    pushed: u64,
    /// How much the job has written.
    written: Arc<AtomicU64>,
    taken: u64,
    is_reading: bool,
}

impl Spool {
    pub(crate) fn start(folder: PathBuf, capacity: u64, system: &System) -> io::Result<Self> {
        let ((orders, inbox), (outbox, results)) = (system.channel(), system.channel());
        let written = Arc::<AtomicU64>::default();
        let (shared, own_system) = (written.clone(), system.clone());
        system.spawn("ochre-spool", move || {
            let report = |result| {
                // Nobody listens if the replica has gone.
                _ = outbox.send(result);
                own_system.wake_executor();
            };
            let deliver = |chunk| report(Ok(chunk));
            let file = own_system.disk().scratch(&folder);
            if let Err(error) = file.and_then(|it| serve(&it, capacity, &inbox, &shared, deliver)) {
                report(Err(error));
            }
        })?;
        Ok(Self { orders, results, capacity, pushed: 0, written, taken: 0, is_reading: false })
    }

    /// How much may be pushed just now.
    pub(crate) fn room(&self) -> usize {
        let unwritten = self.pushed - self.written.load(Ordering::Relaxed);
        (self.capacity - (self.pushed - self.taken)).min(MAX_UNWRITTEN - unwritten) as usize
    }

    /// If the job has failed, [`Self::poll`] says why.
    pub(crate) fn push(&mut self, chunk: Bytes) {
        self.pushed += chunk.len() as u64;
        _ = self.orders.send(Order::Write(chunk));
    }

    /// The oldest bytes, or `None` if the spool is empty.
    pub(crate) fn poll(&mut self) -> io::Result<Poll<Option<Bytes>>> {
        let chunk = self.results.try_recv().ok().transpose()?;
        if let Some(chunk) = &chunk {
            (self.taken, self.is_reading) = (self.taken + chunk.len() as u64, false);
        }
        let left = self.pushed - self.taken;
        if left > 0 && !std::mem::replace(&mut self.is_reading, true) {
            _ = self.orders.send(Order::Read(left.min(READ_SIZE) as usize));
        }
        Ok(if chunk.is_none() && left > 0 { Poll::Pending } else { Poll::Ready(chunk) })
    }
}

fn serve(
    file: &Arc<dyn SharedFile>,
    capacity: u64,
    orders: &Receiver<Order>,
    written: &AtomicU64,
    deliver: impl Fn(Bytes),
) -> io::Result<()> {
    let before_wrap = |at: u64, len: usize| (capacity - at % capacity).min(len as u64) as usize;
    let mut read = 0;
    for order in orders.iter() {
        match order {
            Order::Write(chunk) => {
                let at = written.load(Ordering::Relaxed);
                let (first, rest) = chunk.split_at(before_wrap(at, chunk.len()));
                FileCursor::new(file, at % capacity).write_all(first)?;
                FileCursor::new(file, 0).write_all(rest)?;
                written.store(at + chunk.len() as u64, Ordering::Relaxed);
            }
            Order::Read(len) => {
                let mut chunk = vec![0; before_wrap(read, len)];
                FileCursor::new(file, read % capacity).read_exact(&mut chunk)?;
                read += chunk.len() as u64;
                deliver(aside_bytes(chunk));
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_come_back_in_order_around_the_ring() {
        let folder = tempfile::tempdir().unwrap();
        let mut spool =
            Spool::start(folder.path().into(), 100, &ochre_system::os::system()).unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let stream: Vec<_> = std::iter::repeat_with(|| random.u8(..)).take(3000).collect();
        let (mut rest, mut read) = (&stream[..], Vec::new());
        while read.len() < stream.len() {
            let len = random.usize(..70).min(spool.room()).min(rest.len());
            spool.push(Bytes::copy_from_slice(rest.split_off(..len).unwrap()));
            match spool.poll().unwrap() {
                Poll::Ready(chunk) => read.extend(chunk.into_iter().flatten()),
                Poll::Pending => std::thread::yield_now(),
            }
        }
        assert_eq!(read, stream);
    }
}
