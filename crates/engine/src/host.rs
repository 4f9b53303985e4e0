//! What the engine asks of the process around it.

use std::path::Path;
use std::time::Duration;

use ochre_config::{Config, Endpoint};
use ochre_system::{Dialer, System};

use crate::event::Event;

/// A step in the life of the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Loading,
    /// The files are loaded. A replica may not have reached its primary yet.
    Ready,
    /// A shutdown is writing its snapshot.
    Saving,
    /// A shutdown would have lost data, so the server goes on.
    ShutdownRefused,
    Stopping,
}

/// Of the TLS certificates in force for each use, the one that expires first.
#[derive(Default)]
pub struct Certificates {
    pub server: Option<CertificateExpiry>,
    pub client: Option<CertificateExpiry>,
    pub authority: Option<CertificateExpiry>,
}

pub struct CertificateExpiry {
    pub serial: String,
    /// Since the epoch.
    pub expires_at: Duration,
}

/// For the operator.
pub type HostError = Box<dyn std::error::Error + Send + Sync>;

pub trait Host: Send {
    /// Applies the settings that concern sockets, threads and logs, all or none.
    fn reconfigure(&mut self, config: &Config) -> Result<(), HostError>;

    /// Makes `dir` the folder from which relative paths start.
    fn enter(&mut self, _dir: &Path) -> Result<(), HostError> {
        Ok(())
    }

    /// Makes the next [`Self::reconfigure`] read the TLS files again, whatever has changed.
    fn expire_certificates(&mut self) {}

    fn certificates(&self) -> Certificates {
        Certificates::default()
    }

    fn note_stage(&mut self, _stage: Stage) {}

    /// The name of the service manager that is told of each stage, if there is one.
    fn supervisor(&self) -> Option<&'static str> {
        None
    }

    /// Whether connections run on more than one thread just now.
    fn are_io_threads_active(&self) -> bool {
        false
    }

    /// Called from inside a long script: lets connections run, and adds the events that wait.
    fn poll_while_busy(&mut self, events: &mut Vec<Event>);

    /// Its [`System::wake_executor`] makes the executor call [`crate::Engine::run_due`] soon.
    fn system(&self) -> System;

    /// The way to another server.
    fn dialer(&self, _to: &Endpoint, _tls: bool) -> Result<Dialer, HostError> {
        Err("this host has no network".into())
    }
}
