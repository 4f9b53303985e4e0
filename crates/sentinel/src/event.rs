//! Events, which go to the log, to subscribed clients and to notification scripts.

use crate::identity::Epoch;

/// Only a warning reaches a notification script.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Verbose,
    Notice,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    /// Such as `+switch-master`. It is also the channel.
    pub name: &'static str,
    pub text: String,
    pub severity: Severity,
    pub group: Option<String>,
    /// The group's election that this belongs to, with the failover that follows it.
    pub election: Option<Epoch>,
}

impl Event {
    /// The event's name decides its severity.
    pub(crate) fn new(name: &'static str, text: String) -> Self {
        let severity = match name {
            "+role-change" | "-role-change" | "+script-child" | "-script-child" => {
                Severity::Verbose
            }
            "+slave"
            | "-dup-slave"
            | "+sentinel"
            | "+sentinel-address-switch"
            | "+sentinel-invalid-addr"
            | "+reboot"
            | "+convert-to-slave"
            | "+fix-slave-config"
            | "+failover-state-send-slaveof-noone"
            | "+failover-state-send-handover"
            | "+failover-state-wait-promotion"
            | "+slave-reconf-sent"
            | "+slave-reconf-sent-be"
            | "-slave-reconf-sent-timeout"
            | "+slave-reconf-inprog"
            | "+slave-reconf-done" => Severity::Notice,
            _ => Severity::Warning,
        };
        Self { name, text, severity, group: None, election: None }
    }
}
