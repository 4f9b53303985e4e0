//! Where each part of a configuration was given: for errors, and to keep the environment out of
//! files.

use std::collections::BTreeMap;

use crate::error::Origin;
use crate::values::declarations::Declaration;

#[derive(Clone, Default)]
pub struct Origins {
    /// With each origin, the value that it gave.
    settings: BTreeMap<&'static str, (Origin, Vec<u8>)>,
    /// By setting and [`Declaration::key`].
    items: BTreeMap<(&'static str, Vec<u8>), Origin>,
}

/// Configurations are equal if their values are.
impl PartialEq for Origins {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Origins {
    /// `setting` is a name, not an alias.
    pub fn of(&self, setting: &str) -> &Origin {
        self.settings.get(setting).map_or(&Origin::Server, |(origin, _)| origin)
    }

    pub fn of_item<T: Declaration>(&self, item: &T) -> &Origin {
        self.items.get(&(T::SETTING, item.key().into_owned())).unwrap_or(&Origin::Server)
    }

    /// For an item that a command has changed.
    pub fn forget_item<T: Declaration>(&mut self, item: &T) {
        self.items.remove(&(T::SETTING, item.key().into_owned()));
    }

    pub(crate) fn note(&mut self, setting: &'static str, origin: Origin, value: Vec<u8>) {
        self.settings.insert(setting, (origin, value));
    }

    pub(crate) fn note_items<T: Declaration>(&mut self, items: &[T], origin: &Origin) {
        let keys = items.iter().map(|item| (T::SETTING, item.key().into_owned()));
        self.items.extend(keys.map(|key| (key, origin.clone())));
    }

    /// The value that the setting's origin gave it.
    pub(crate) fn given_value(&self, setting: &str) -> Option<&[u8]> {
        self.settings.get(setting).map(|(_, value)| value.as_slice())
    }

    pub(crate) fn forget(&mut self, setting: &str) {
        self.settings.remove(setting);
    }
}
