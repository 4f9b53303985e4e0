//! The Persistence section of INFO.

use std::time::Duration;

use ochre_config::Config;
use ochre_dataset::Dataset;
use ochre_system::Clock;

use super::Persistence;
use super::append_only::{AppendOnly, Phase};
use super::loading::Loading;

type Fields = Vec<(&'static str, String)>;

fn seconds(duration: Option<Duration>) -> String {
    duration.map_or("-1".into(), |duration| duration.as_secs().to_string())
}

impl Persistence {
    pub fn info(&self, db: &Dataset, config: &Config, clock: &Clock) -> Fields {
        let now = clock.now();
        let (saves, snapshot) = (&self.saves, self.snapshot.as_ref());
        let (keys_done, keys_total) = snapshot.map_or((0, 0), |snapshot| snapshot.job.keys());
        let running = snapshot.filter(|it| it.purpose.is_save()).map(|it| now - it.started);
        let mut fields = vec![
            ("loading", u8::from(self.is_loading()).to_string()),
            ("async_loading", "0".into()),
            (
                "current_cow_size",
                snapshot.map_or(0, |_| ochre_storage::memory::aside()).to_string(),
            ),
            (
                "current_fork_perc",
                format!("{:.2}", 100.0 * keys_done as f64 / keys_total.max(1) as f64),
            ),
            ("current_save_keys_processed", keys_done.to_string()),
            ("current_save_keys_total", keys_total.to_string()),
            ("rdb_changes_since_last_save", (db.changes() - saves.changes).to_string()),
            ("rdb_bgsave_in_progress", u8::from(self.is_saving()).to_string()),
            ("rdb_last_save_time", saves.last_time.to_string()),
            ("rdb_last_bgsave_status", saves.failed_at.map_or("ok", |_| "err").into()),
            ("rdb_last_bgsave_time_sec", seconds(saves.last_duration)),
            ("rdb_current_bgsave_time_sec", seconds(running)),
            ("rdb_saves", saves.count.to_string()),
            ("rdb_last_load_keys_expired", self.last_load.expired_keys.to_string()),
            ("rdb_last_load_keys_loaded", self.last_load.keys.to_string()),
        ];
        fields.extend(aof_fields(&self.aof, config, clock));
        if let Some(loading) = &self.loading {
            fields.extend(loading_fields(loading, clock));
        }
        fields
    }
}

fn aof_fields(aof: &AppendOnly, config: &Config, clock: &Clock) -> Fields {
    let AppendOnly { rewrites, status, .. } = aof;
    let flag = |value: bool| u8::from(value).to_string();
    let verdict = |failure: &Option<String>| failure.as_ref().map_or("ok", |_| "err").into();
    let running = rewrites.running.map(|running| clock.now() - running.started);
    let mut fields = vec![
        ("aof_enabled", flag(config.appendonly)),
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

fn loading_fields(loading: &Loading, clock: &Clock) -> Fields {
    let (elapsed, done) = (clock.now() - loading.started, loading.progress.bytes());
    let left = loading.size.saturating_sub(done) as f64;
    // Redis, too, says 1 until it has a rate to go by.
    let eta = if done == 0 { 1.0 } else { elapsed.as_secs_f64() * left / done as f64 };
    vec![
        ("loading_start_time", clock.since_epoch().saturating_sub(elapsed).as_secs().to_string()),
        ("loading_total_bytes", loading.size.to_string()),
        ("loading_loaded_bytes", done.to_string()),
        ("loading_loaded_perc", format!("{:.2}", loading.percent())),
        ("loading_eta_seconds", format!("{eta:.0}")),
    ]
}
