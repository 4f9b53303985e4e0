//! The periods that SENTINEL DEBUG can change.

use std::time::Duration;

use crate::identity::number;

/// Reads milliseconds, from `least` up. A `Duration` has room for a thousand times the largest, so
/// the small multiples that timeouts are made of cannot overflow.
pub(crate) fn millis(text: &[u8], least: i64) -> Option<Duration> {
    number::<i64>(text).filter(|n| *n >= least).map(|n| Duration::from_millis(n.unsigned_abs()))
}

macro_rules! timers {
    ($($field:ident = $millis:literal, $name:literal;)*) => {
        #[derive(Clone)]
        pub(crate) struct Timers {
            $(pub(crate) $field: Duration,)*
        }

        impl Default for Timers {
            fn default() -> Self {
                Self { $($field: Duration::from_millis($millis),)* }
            }
        }

        impl Timers {
            pub(crate) fn listing(&self) -> Vec<(&'static str, Duration)> {
                vec![$(($name, self.$field),)*]
            }

            pub(crate) fn find(&mut self, name: &[u8]) -> Option<&mut Duration> {
                $(if name.eq_ignore_ascii_case($name.as_bytes()) {
                    return Some(&mut self.$field);
                })*
                None
            }
        }
    };
}

timers! {
    info = 10_000, "INFO-PERIOD";
    ping = 1000, "PING-PERIOD";
    ask = 1000, "ASK-PERIOD";
    publish = 2000, "PUBLISH-PERIOD";
    default_down_after = 30_000, "DEFAULT-DOWN-AFTER";
    default_failover_timeout = 180_000, "DEFAULT-FAILOVER-TIMEOUT";
    tilt_trigger = 2000, "TILT-TRIGGER";
    tilt = 30_000, "TILT-PERIOD";
    repoint = 10_000, "SLAVE-RECONF-TIMEOUT";
    least_link_age = 15_000, "MIN-LINK-RECONNECT-PERIOD";
    election = 10_000, "ELECTION-TIMEOUT";
    script_runtime = 60_000, "SCRIPT-MAX-RUNTIME";
    script_retry = 30_000, "SCRIPT-RETRY-DELAY";
}
