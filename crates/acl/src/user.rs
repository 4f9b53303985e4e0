//! A user, shared between the table of users and the clients that act as it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use crate::profile::Profile;
use crate::selector::Selector;

/// Only the executor touches a user. The lock and the atomic let it move between threads.
pub(crate) struct User {
    pub(crate) name: Vec<u8>,
    unrestricted: AtomicBool,
    deleted: AtomicBool,
    profile: RwLock<Profile>,
}

impl User {
    pub(crate) fn new(name: &[u8], profile: Profile) -> Arc<Self> {
        let nothing = Profile::nothing().into();
        let user = Self {
            name: name.to_vec(),
            unrestricted: false.into(),
            deleted: false.into(),
            profile: nothing,
        };
        user.set_profile(profile);
        Arc::new(user)
    }

    #[inline]
    pub(crate) fn is_unrestricted(&self) -> bool {
        self.unrestricted.load(Ordering::Relaxed)
    }

    pub(crate) fn profile(&self) -> RwLockReadGuard<'_, Profile> {
        self.profile.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn set_profile(&self, profile: Profile) {
        let unrestricted = profile.all_selectors().any(Selector::is_unrestricted);
        self.unrestricted.store(unrestricted, Ordering::Relaxed);
        *self.profile.write().unwrap_or_else(PoisonError::into_inner) = profile;
    }

    pub(crate) fn is_deleted(&self) -> bool {
        self.deleted.load(Ordering::Relaxed)
    }

    pub(crate) fn delete(&self) {
        // A transaction that is under way runs on, and must find no rights left.
        self.set_profile(Profile::nothing());
        self.deleted.store(true, Ordering::Relaxed);
    }

    /// As ACL LIST has it.
    pub(crate) fn line(&self) -> Vec<u8> {
        [b"user ", &self.name[..], b" ", &self.profile().rules().join(&b' ')].concat()
    }
}
