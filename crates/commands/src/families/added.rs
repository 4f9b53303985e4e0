//! The types of value that other crates add, with their commands.

use std::sync::OnceLock;

use ochre_storage::added::{AddedType, ValueType};

use crate::command::{Families, Family};

static FAMILIES: OnceLock<Vec<Families>> = OnceLock::new();

/// What the crate of a type exports.
#[derive(Clone, Copy)]
pub struct Registration(AddedType, Families);

impl Registration {
    pub const fn of<T: ValueType>(families: Families) -> Self {
        Self(AddedType::of::<T>(), families)
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadRegistration {
    #[error("two types have the name {0}")]
    SameName(&'static str),
    #[error("types are registered once, before a command table is made or data is read")]
    TooLate,
}

/// Gives these types to every engine of this process, and to all that reads its files.
pub fn register_types(types: &[Registration]) -> Result<(), BadRegistration> {
    let (added, families): (Vec<_>, _) = types.iter().map(|it| (it.0, it.1)).unzip();
    for (at, AddedType { name, .. }) in added.iter().enumerate() {
        if added[..at].iter().any(|other| other.name.eq_ignore_ascii_case(name)) {
            return Err(BadRegistration::SameName(name));
        }
    }
    let is_first =
        FAMILIES.get().is_none() && AddedType::register(added) && FAMILIES.set(families).is_ok();
    is_first.then_some(()).ok_or(BadRegistration::TooLate)
}

pub(super) fn families() -> impl Iterator<Item = &'static Family> {
    FAMILIES.get_or_init(Vec::new).iter().copied().flatten()
}
