//! The settings, each with its names, who may change it, and its value as text.

mod dormant;
mod table;

use std::collections::BTreeMap;
use std::sync::LazyLock;

pub use self::table::Config;
use crate::error::InvalidValue;
use crate::syntax::Shape;

/// What CONFIG GET and CONFIG SET may do with a setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Mutable,
    /// Mutable, and its value stays out of logs, SLOWLOG and MONITOR.
    Sensitive,
    /// Mutable, and found by its exact name only, never by a pattern.
    Hidden,
    /// Mutable only where `enable-protected-configs` allows it.
    Protected,
    Immutable,
    /// Read at start and unknown to CONFIG GET and CONFIG SET.
    StartOnly,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Support {
    /// Works as this sentence says.
    Live(&'static str),
    NoEffect,
    /// Only the default is taken, because ignoring another value would be unsafe. Holds the reason.
    DefaultOnly(&'static str),
}

/// A setting of Ochre, or a directive of Redis that Ochre knows.
#[derive(Debug)]
pub struct Setting {
    /// The name, then its older spellings.
    pub(crate) names: &'static [&'static str],
    pub(crate) access: Access,
    pub(crate) support: Support,
    pub(crate) shape: fn() -> Shape,
    pub(crate) format: fn(&Config) -> Vec<u8>,
    pub(crate) assign: fn(&mut Config, &[u8]) -> Result<(), InvalidValue>,
    /// Checks that only the final value has to pass, so that a later source can override a value
    /// that would fail them.
    pub(crate) finalize: fn(&mut Config) -> Result<(), InvalidValue>,
}

/// The values given to the directives that have no effect, by name.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct DormantValues(BTreeMap<&'static str, Vec<u8>>);

static DEFAULTS: LazyLock<Config> = LazyLock::new(Config::default);

impl Setting {
    pub fn all() -> impl Iterator<Item = &'static Setting> {
        table::SETTINGS.iter().chain(dormant::SETTINGS)
    }

    /// Looks up a name or an alias, in any case.
    pub fn find(name: &[u8]) -> Option<&'static Setting> {
        let is_wanted = |known: &&str| known.as_bytes().eq_ignore_ascii_case(name);
        Self::all().find(|setting| setting.names.iter().any(is_wanted))
    }

    /// The known name closest to `name`, and the number of edits between them.
    pub(crate) fn nearest(name: &str) -> (&'static str, usize) {
        let name: String = name.to_lowercase().replace('_', "-").chars().take(64).collect();
        Self::all()
            .flat_map(|setting| setting.names)
            .chain(&["include"])
            .map(|&known| (known, strsim::osa_distance(known, &name)))
            .min_by_key(|&(_, distance)| distance)
            .unwrap_or_default()
    }

    /// Whether `name` is a setting's, or a slip of the fingers away from one.
    pub(crate) fn resembles_one(name: &str) -> bool {
        const MOST_EDITS: usize = 2;
        Self::nearest(name).1 <= MOST_EDITS.min(name.len() / 4)
    }

    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    /// The name, then its aliases.
    pub fn names(&self) -> &'static [&'static str] {
        self.names
    }

    pub fn access(&self) -> Access {
        self.access
    }

    /// False for a directive that is only remembered.
    pub fn has_effect(&self) -> bool {
        self.support != Support::NoEffect
    }

    /// The value as CONFIG GET shows it.
    pub fn get(&self, config: &Config) -> Vec<u8> {
        (self.format)(config)
    }

    /// Takes a value as CONFIG SET does, but leaves the check of `access` to the caller. On an
    /// error `config` is unchanged.
    pub fn set(&self, config: &mut Config, text: &[u8]) -> Result<(), InvalidValue> {
        let mut changed = config.clone();
        (self.assign)(&mut changed, text)?;
        self.check(&mut changed)?;
        changed.origins.forget(self.name());
        *config = changed;
        Ok(())
    }

    pub(crate) fn check(&self, config: &mut Config) -> Result<(), InvalidValue> {
        match self.support {
            Support::DefaultOnly(reason) if self.get(config) != self.default_text() => {
                Err(InvalidValue::new(reason))
            }
            _ => (self.finalize)(config),
        }
    }

    pub(crate) fn default_text(&self) -> Vec<u8> {
        self.get(&DEFAULTS)
    }
}

/// Declares `Config` and its `SETTINGS` from rows of
/// `field: Type = default, "name" | "alias", Access, syntax;`, each under one doc comment.
macro_rules! settings {
    ($(
        $(#[doc = $doc:literal])+
        $field:ident: $type:ty = $default:expr, $($name:literal)|+, $access:ident, $syntax:expr;
    )*) => {
        /// The value of every setting.
        #[derive(Clone, PartialEq)]
        pub struct Config {
            $($(#[doc = $doc])+ pub $field: $type,)*
            /// What was given for the directives that have no effect.
            pub dormant: $crate::DormantValues,
            pub origins: $crate::Origins,
        }

        impl Default for Config {
            fn default() -> Self {
                Self { $($field: $default,)* dormant: Default::default(), origins: Default::default() }
            }
        }

        pub(crate) static SETTINGS: &[$crate::Setting] = &[$($crate::Setting {
            names: &[$($name),+],
            access: $crate::Access::$access,
            support: $crate::setting::Support::Live(concat!($($doc),+)),
            shape: || $crate::syntax::Syntax::<$type>::shape(&$syntax),
            format: |config| $syntax.format(&config.$field),
            assign: |config, text| $syntax.assign(&mut config.$field, text),
            finalize: |config| $syntax.finalize(&mut config.$field),
        },)*];
    };
}
use settings;

impl Config {
    /// Forgets the origin of each value that has changed other than by [`Setting::set`], as
    /// `replicaof` does.
    pub fn review_origins(&mut self) {
        for setting in Setting::all() {
            let given = self.origins.given_value(setting.name());
            if given.is_some_and(|value| value != setting.get(self)) {
                self.origins.forget(setting.name());
            }
        }
    }
}

/// Lists the settings that differ from their defaults, without secrets.
impl std::fmt::Debug for Config {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut map = f.debug_map();
        for setting in Setting::all().filter(|s| s.get(self) != s.default_text()) {
            match setting.access {
                Access::Sensitive | Access::StartOnly => map.entry(&setting.name(), &"(redacted)"),
                _ => map.entry(&setting.name(), &String::from_utf8_lossy(&setting.get(self))),
            };
        }
        map.finish()
    }
}
