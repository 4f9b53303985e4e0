//! Blocking code on a stack of its own, which can be suspended from any depth.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr;

use corosensei::Yielder;
use corosensei::stack::DefaultStack;

/// As much as a thread has. Only the pages that are touched cost anything.
const STACK_SIZE: usize = 2 << 20;

thread_local! {
    /// That of the running coroutine, and null outside any.
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(ptr::null()) };
}

pub(crate) struct Coroutine(ManuallyDrop<corosensei::Coroutine<(), (), ()>>);

impl Coroutine {
    pub(crate) fn new(work: impl FnOnce() + 'static) -> Self {
        // Only a small closure can be moved onto the new stack.
        let work = Box::new(work);
        let stack = DefaultStack::new(STACK_SIZE).expect("there is room for a stack");
        Self(ManuallyDrop::new(corosensei::Coroutine::with_stack(stack, |yielder, ()| {
            YIELDER.set(yielder);
            work();
        })))
    }

    /// Runs until the next [`suspend`], and returns the coroutine unless it has ended. One that is
    /// dropped before its end is leaked: unwinding it would run destructors that may wait.
    pub(crate) fn resume(self) -> Option<Self> {
        struct Leave;
        impl Drop for Leave {
            fn drop(&mut self) {
                YIELDER.set(ptr::null());
            }
        }
        let (mut inner, _leave) = (ManuallyDrop::into_inner(self.0), Leave);
        inner.resume(()).as_yield().map(|()| Self(ManuallyDrop::new(inner)))
    }
}

/// Returns from [`Coroutine::resume`].
pub(crate) fn suspend() {
    let yielder = YIELDER.get();
    // SAFETY: the pointer is set only by the coroutine that owns the yielder, as it starts or goes
    // on, and is cleared whenever `resume` returns or unwinds. So if it is not null, that coroutine
    // is the one running, and its yielder lives as long as its stack.
    unsafe { yielder.as_ref() }.expect("only a task can wait").suspend(());
    YIELDER.set(yielder);
}
