//! The Persistence section of INFO.

use std::time::Duration;

use ochre_dataset::Dataset;

use super::load::Loading;
use crate::server::Server;

pub(super) type Fields = Vec<(&'static str, String)>;

pub(super) fn seconds(duration: Option<Duration>) -> String {
    duration.map_or("-1".into(), |duration| duration.as_secs().to_string())
}

pub(crate) fn info(db: &Dataset, server: &Server) -> Fields {
    let (state, now) = (&server.persistence, server.clock.now());
    let (saves, snapshot) = (&state.saves, state.snapshot.as_ref());
    let (keys_done, keys_total) = snapshot.map_or((0, 0), |snapshot| snapshot.job.keys());
    let running = snapshot.filter(|it| it.purpose.is_save()).map(|it| now - it.started);
    let mut fields = vec![
        ("loading", u8::from(state.is_loading()).to_string()),
        ("async_loading", "0".into()),
        ("current_cow_size", snapshot.map_or(0, |_| ochre_storage::memory::aside()).to_string()),
        (
            "current_fork_perc",
            format!("{:.2}", 100.0 * keys_done as f64 / keys_total.max(1) as f64),
        ),
        ("current_save_keys_processed", keys_done.to_string()),
        ("current_save_keys_total", keys_total.to_string()),
        ("rdb_changes_since_last_save", (db.changes() - saves.changes).to_string()),
        ("rdb_bgsave_in_progress", u8::from(state.is_saving()).to_string()),
        ("rdb_last_save_time", saves.last_time.to_string()),
        ("rdb_last_bgsave_status", saves.failed_at.map_or("ok", |_| "err").into()),
        ("rdb_last_bgsave_time_sec", seconds(saves.last_duration)),
        ("rdb_current_bgsave_time_sec", seconds(running)),
        ("rdb_saves", saves.count.to_string()),
        ("rdb_last_load_keys_expired", state.last_load.expired_keys.to_string()),
        ("rdb_last_load_keys_loaded", state.last_load.keys.to_string()),
    ];
    fields.extend(super::aof::info(server));
    if let Some(loading) = &state.loading {
        fields.extend(loading_fields(loading, server));
    }
    fields
}

fn loading_fields(loading: &Loading, server: &Server) -> Fields {
    let (elapsed, done) = (server.clock.now() - loading.started, loading.progress.bytes());
    let left = loading.size.saturating_sub(done) as f64;
    // Redis, too, says 1 until it has a rate to go by.
    let eta = if done == 0 { 1.0 } else { elapsed.as_secs_f64() * left / done as f64 };
    vec![
        (
            "loading_start_time",
            server.clock.since_epoch().saturating_sub(elapsed).as_secs().to_string(),
        ),
        ("loading_total_bytes", loading.size.to_string()),
        ("loading_loaded_bytes", done.to_string()),
        ("loading_loaded_perc", format!("{:.2}", loading.percent())),
        ("loading_eta_seconds", format!("{eta:.0}")),
    ]
}
