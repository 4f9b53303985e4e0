//! The append-only file's fields in INFO.

use super::{AppendOnly, Phase};
use crate::persistence::info::{Fields, seconds};
use crate::server::Server;

pub(in crate::persistence) fn info(server: &Server) -> Fields {
    let aof @ AppendOnly { rewrites, status, .. } = &server.persistence.aof;
    let flag = |value: bool| u8::from(value).to_string();
    let verdict = |failure: &Option<String>| failure.as_ref().map_or("ok", |_| "err").into();
    let running = rewrites.running.map(|running| server.clock.now() - running.started);
    let mut fields = vec![
        ("aof_enabled", flag(server.config.appendonly)),
        ("aof_rewrite_in_progress", flag(rewrites.is_running())),
        ("aof_rewrite_scheduled", flag(rewrites.scheduled)),
        ("aof_last_rewrite_time_sec", seconds(rewrites.last_duration)),
        ("aof_current_rewrite_time_sec", seconds(running)),
        ("aof_last_bgrewrite_status", verdict(&rewrites.failure)),
        ("aof_rewrites", rewrites.count.to_string()),
        ("aof_rewrites_consecutive_failures", rewrites.failures.to_string()),
        ("aof_last_write_status", verdict(&aof.refusal)),
    ];
    if aof.phase != Phase::Off {
        fields.extend([
            ("aof_current_size", status.size.to_string()),
            ("aof_base_size", status.base_size.to_string()),
            ("aof_pending_rewrite", flag(rewrites.scheduled)),
            ("aof_buffer_length", aof.unwritten().to_string()),
            ("aof_pending_bio_fsync", flag(status.is_syncing)),
            ("aof_delayed_fsync", status.delayed_syncs.to_string()),
        ]);
    }
    fields
}
