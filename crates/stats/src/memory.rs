//! Where the memory goes, for INFO and MEMORY.

use ochre_dataset::Dataset;
use ochre_system::System;

use crate::{Stats, process};

/// In bytes.
pub struct MemoryUse {
    pub used: usize,
    /// The most that any tick or report has seen.
    pub peak: usize,
    pub startup: usize,
    pub clients: usize,
    /// On their way out, and so not counted for `maxmemory`.
    pub buffered: usize,
    /// The databases' hash tables, without their keys.
    pub tables: usize,
    pub resident: Option<usize>,
}

impl MemoryUse {
    /// `clients` is the bytes that they hold.
    pub fn measure(stats: &mut Stats, db: &Dataset, system: &System, clients: usize) -> Self {
        let keyspace = db.keyspace();
        let tables = keyspace.databases().map(|index| keyspace.table(index));
        Self {
            used: stats.measure_memory(system),
            peak: stats.peak_memory,
            startup: stats.startup_memory,
            clients,
            buffered: ochre_storage::memory::aside() + db.log.buffered(),
            tables: tables.filter(|table| !table.is_empty()).map(|table| table.overhead()).sum(),
            resident: process::resident_memory(system),
        }
    }

    pub fn overhead(&self) -> usize {
        self.startup + self.clients + self.buffered + self.tables
    }

    /// All that is not known to be overhead.
    pub fn dataset(&self) -> usize {
        self.used.saturating_sub(self.overhead())
    }

    /// What has been taken since the start.
    pub fn growth(&self) -> usize {
        self.used.saturating_sub(self.startup)
    }

    pub fn dataset_percent(&self) -> f64 {
        100.0 * ratio(self.dataset(), self.growth())
    }

    pub fn peak_percent(&self) -> f64 {
        100.0 * ratio(self.used, self.peak)
    }

    /// Resident memory against used memory, as a ratio and as a difference.
    pub fn fragmentation(&self) -> Option<(f64, i64)> {
        self.resident
            .map(|resident| (ratio(resident, self.used), resident as i64 - self.used as i64))
    }
}

fn ratio(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}
