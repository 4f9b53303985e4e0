//! Memory that is in use, but that `maxmemory` does not count, because no eviction could free it.
//!
//! Bytes are set aside only by something that puts the same number back when it ends, so an error
//! in that number cannot outlast the memory that it was about.

use std::cell::Cell;
use std::ops::Deref;

use bytes::Bytes;

use super::{IS_THREAD_ASIDE, allocation_size, counted, net_allocated, publish, set_aside};

thread_local! {
    static IS_LENDING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a [`Loan`] is being made or dropped. Only then do clones share pieces.
#[inline]
pub(crate) fn is_lending() -> bool {
    IS_LENDING.get()
}

pub(super) fn lending<R>(act: impl FnOnce() -> R) -> R {
    let was_lending = IS_LENDING.replace(true);
    let result = act();
    IS_LENDING.set(was_lending);
    result
}

/// Keeps some bytes out of [`counted`]. Drop it after the memory that it stands for.
#[derive(Default)]
pub struct Aside(usize);

impl Aside {
    pub fn new(bytes: usize) -> Self {
        set_aside(bytes as isize);
        Self(bytes)
    }

    pub fn bytes(&self) -> usize {
        self.0
    }

    /// Grows to an estimate, which cannot be right if it is more than all that is counted.
    pub fn raise_to(&mut self, estimate: usize) {
        self.resize(estimate.clamp(self.0, self.0 + counted()));
    }

    #[inline]
    pub fn resize(&mut self, bytes: usize) {
        if bytes != self.0 {
            set_aside(bytes as isize - std::mem::replace(&mut self.0, bytes) as isize);
        }
    }
}

impl Drop for Aside {
    fn drop(&mut self) {
        self.resize(0);
    }
}

/// The opposite of [`Aside`]: has some bytes count although their owner has set them aside.
#[derive(Default)]
pub struct Charge(usize);

impl Charge {
    #[inline]
    pub fn resize(&mut self, bytes: usize) {
        if bytes != self.0 {
            set_aside(std::mem::replace(&mut self.0, bytes) as isize - bytes as isize);
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.resize(0);
    }
}

struct AsideBlock {
    bytes: Box<[u8]>,
    _size: Aside,
}

impl AsRef<[u8]> for AsideBlock {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Bytes that are set aside once, however many share them, until the last lets go.
pub fn aside_bytes(bytes: impl Into<Box<[u8]>>) -> Bytes {
    let bytes = bytes.into();
    Bytes::from_owner(AsideBlock { _size: Aside::new(allocation_size(bytes.len())), bytes })
}

/// A value as it was at one moment, for a reader outside the keyspace: a snapshot, a reply.
///
/// It shares the value's [pieces](super::Piece), so making it is cheap. What the loan alone keeps
/// alive is set aside: its own copy of the root at once, and each piece as its owner lets go of it.
pub struct Loan<T> {
    /// `None` only while it is dropped.
    value: Option<T>,
    _root: Aside,
}

impl<T> Loan<T> {
    pub fn of(value: &T) -> Self
    where
        T: Clone,
    {
        Self::made_by(|| value.clone())
    }

    /// Sets aside what `make` allocates, for as long as its result lives.
    pub fn made_by(make: impl FnOnce() -> T) -> Self {
        let before = net_allocated();
        let value = Some(lending(make));
        Self { value, _root: Aside::new((net_allocated() - before).max(0) as usize) }
    }
}

impl<T> Deref for Loan<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.value.as_ref().expect("the loan has not been dropped")
    }
}

impl<T: AsRef<[u8]>> AsRef<[u8]> for Loan<T> {
    fn as_ref(&self) -> &[u8] {
        (**self).as_ref()
    }
}

impl<T> Drop for Loan<T> {
    fn drop(&mut self) {
        lending(|| self.value = None);
    }
}

/// Runs `work` with all that this thread allocates meanwhile set aside, such as the buffers in which
/// it encodes a loan. What it hands to another thread to free should be a [`Loan`].
pub fn uncounted<R>(work: impl FnOnce() -> R) -> R {
    publish();
    if IS_THREAD_ASIDE.replace(true) {
        return work();
    }
    let before = net_allocated();
    let result = work();
    publish();
    IS_THREAD_ASIDE.set(false);
    set_aside(before - net_allocated());
    publish();
    result
}
