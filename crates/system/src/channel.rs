//! Channels between jobs and the executor, which wait by way of the [`System`].

use std::time::Duration;

use async_channel::TryRecvError;

use crate::services::System;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RecvError {
    #[error("nothing has arrived")]
    Empty,
    #[error("its job has ended")]
    Closed,
}

pub struct Sender<T>(async_channel::Sender<T>, System);

pub struct Receiver<T>(async_channel::Receiver<T>, System);

impl System {
    /// The caller must bound what it sends in some other way.
    pub fn channel<T>(&self) -> (Sender<T>, Receiver<T>) {
        let (sender, receiver) = async_channel::unbounded();
        (Sender(sender, self.clone()), Receiver(receiver, self.clone()))
    }

    pub fn bounded_channel<T>(&self, capacity: usize) -> (Sender<T>, Receiver<T>) {
        let (sender, receiver) = async_channel::bounded(capacity);
        (Sender(sender, self.clone()), Receiver(receiver, self.clone()))
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), self.1.clone())
    }
}

impl<T> Sender<T> {
    /// Waits for room. Returns the message if the receiver has gone.
    pub fn send(&self, message: T) -> Result<(), T> {
        let Err(message) = self.try_send(message) else { return Ok(()) };
        let sent = self.1.wait(self.0.send(message), None).expect("there is no deadline");
        sent.map_err(async_channel::SendError::into_inner)
    }

    /// Returns the message if there is no room, or the receiver has gone.
    pub fn try_send(&self, message: T) -> Result<(), T> {
        self.0.try_send(message).map_err(async_channel::TrySendError::into_inner)
    }

    /// Whether [`Self::send`] would wait.
    pub fn is_full(&self) -> bool {
        self.0.is_full() && !self.0.is_closed()
    }
}

impl<T> Receiver<T> {
    pub fn try_recv(&self) -> Result<T, RecvError> {
        self.0.try_recv().map_err(|error| match error {
            TryRecvError::Empty => RecvError::Empty,
            TryRecvError::Closed => RecvError::Closed,
        })
    }

    /// Waits for a message, or gives `None` once every sender has gone.
    pub fn recv(&self) -> Option<T> {
        self.recv_within(None).ok()
    }

    pub fn recv_within(&self, patience: Option<Duration>) -> Result<T, RecvError> {
        match self.try_recv() {
            Err(RecvError::Empty) if patience != Some(Duration::ZERO) => {
                let arrived = self.1.wait(self.0.recv(), patience);
                arrived.ok_or(RecvError::Empty)?.or(Err(RecvError::Closed))
            }
            outcome => outcome,
        }
    }

    /// The messages until every sender has gone.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        std::iter::from_fn(|| self.recv())
    }

    /// The messages that have arrived.
    pub fn try_iter(&self) -> impl Iterator<Item = T> {
        std::iter::from_fn(|| self.try_recv().ok())
    }
}

/// Drops the messages that wait. The channel would keep them for as long as any sender lives, and one of them may hold
/// the sender of another channel, whose closing somebody waits for.
impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.0.close();
        self.try_iter().for_each(drop);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os;

    #[test]
    fn a_sender_waits_for_room_and_nothing_is_lost() {
        let system = os::system();
        let (sender, receiver) = system.bounded_channel(1);
        let job = system.spawn("test", move || (0..1000).try_for_each(|it| sender.send(it)));
        assert!(receiver.iter().eq(0..1000));
        assert_eq!(job.unwrap().wait(), Ok(()));
    }

    #[test]
    fn a_wait_ends_with_its_patience_or_with_the_other_end() {
        let (sender, receiver) = os::system().bounded_channel(1);
        let patience = Some(Duration::from_millis(1));
        assert_eq!(receiver.recv_within(patience), Err(RecvError::Empty));
        assert_eq!(sender.send(1), Ok(()));
        assert!(sender.is_full());
        drop(receiver);
        assert_eq!(sender.send(2), Err(2));
    }
}
